//! Kernels over slices, compiled once for each instruction set and chosen at run time.

/// Marks functions `#[inline(always)]`, without which they would miss their caller's instruction set.
macro_rules! inlined {
    ($($(#[$attribute:meta])* fn $name:ident $arguments:tt $(-> $result:ty)? $body:block)*) => {
        $($(#[$attribute])* #[inline(always)] fn $name $arguments $(-> $result)? $body)*
    };
}

pub(crate) mod adjacent;
mod lanes;
pub(crate) mod math;
pub(crate) mod matrix;
pub(crate) mod native;
pub(crate) mod rows;
pub(crate) mod streams;
pub(crate) mod symmetric;
pub(crate) mod thin;
pub(crate) mod tiles;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::sync::LazyLock;

/// An instruction set. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
pub(crate) enum Level {
    Portable,
    Avx2,
    Avx512,
}

/// The level that kernels run at. It is never above what the processor supports, which `dispatch!` relies on.
#[inline(always)]
pub(crate) fn level() -> Level {
    static CHOSEN: LazyLock<Level> =
        LazyLock::new(|| supported().min(cap(&std::env::var("QNSOLVE_SIMD").unwrap_or_default())));
    #[cfg(test)]
    if let Some(forced) = FORCED.get() {
        return forced;
    }
    *CHOSEN
}

/// Asks for one line to be brought into the second cache. The address need not be valid.
#[inline(always)]
fn fetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        // SAFETY: SSE is part of x86-64, and a prefetch has no effect that a program can observe.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(address.cast()) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Asks for all of `values`.
#[inline(always)]
pub(crate) fn prefetch<T>(values: &[T]) {
    for value in values.iter().step_by((64 / size_of::<T>()).max(1)) {
        fetch(value);
    }
}

/// Asks for the line that a long pass over `values` will reach a little later. With only one or two such streams, the
/// processor does not fetch far enough ahead by itself.
#[inline(always)]
fn fetch_ahead(values: &[f64]) {
    /// About what arrives while one request is under way.
    const ENTRIES_AHEAD: usize = 256;
    fetch(values.as_ptr().wrapping_add(ENTRIES_AHEAD));
}

fn supported() -> Level {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
        let wide = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl");
        return if wide { Level::Avx512 } else { Level::Avx2 };
    }
    Level::Portable
}

/// The highest level that a value of `QNSOLVE_SIMD` allows.
fn cap(setting: &str) -> Level {
    match setting.trim().to_ascii_lowercase().as_str() {
        "portable" => Level::Portable,
        "avx2" => Level::Avx2,
        "avx512" | "" => Level::Avx512,
        _ => {
            eprintln!("warning: ignoring QNSOLVE_SIMD={setting}; set it to portable, avx2 or avx512");
            Level::Avx512
        }
    }
}

#[cfg(test)]
thread_local! {
    static FORCED: std::cell::Cell<Option<Level>> = const { std::cell::Cell::new(None) };
}

/// Runs `check` at each level that the processor supports, lowest first. Other threads are unaffected.
#[cfg(test)]
pub(crate) fn for_each_level(mut check: impl FnMut(Level)) {
    let before = FORCED.get();
    for level in [Level::Portable, Level::Avx2, Level::Avx512] {
        if level <= supported() {
            FORCED.set(Some(level));
            check(level);
        }
    }
    FORCED.set(before);
}

/// Defines functions whose bodies are compiled once for each [`Level`].
///
/// Only code inlined into the body gains the wider instructions, so mark its helpers `#[inline(always)]`. Plain
/// arithmetic gives the same bits at every level. Avoid `mul_add`, which is a slow library call on the portable one.
macro_rules! dispatch {
    ($(
        $(#[$attribute:meta])*
        $visibility:vis fn $name:ident($($argument:ident: $type:ty),* $(,)?) $(-> $result:ty)? $body:block
    )*) => {$(
        $(#[$attribute])*
        #[inline]
        $visibility fn $name($($argument: $type),*) $(-> $result)? {
            #[inline(always)]
            fn dispatched_body($($argument: $type),*) $(-> $result)? $body

            $crate::simd::call_by_level! {
                ($($argument: $type),*) $(-> $result)?,
                portable: dispatched_body,
                avx2: dispatched_body,
                avx512: dispatched_body
            }
        }
    )*};
}
pub(crate) use dispatch;

/// Calls the function given for the current level, which must be `#[inline(always)]` to gain that level's instructions.
macro_rules! call_by_level {
    (
        ($($argument:ident: $type:ty),*) $(-> $result:ty)?,
        portable: $portable:expr, avx2: $avx2:expr, avx512: $avx512:expr
    ) => {{
        #[inline(never)]
        fn dispatched_portable($($argument: $type),*) $(-> $result)? {
            $portable($($argument),*)
        }

        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx2,fma")]
        fn dispatched_avx2($($argument: $type),*) $(-> $result)? {
            $avx2($($argument),*)
        }

        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx2,fma,avx512f,avx512dq,avx512vl")]
        fn dispatched_avx512($($argument: $type),*) $(-> $result)? {
            $avx512($($argument),*)
        }

        // SAFETY: `level` names an instruction set only if the processor has all the features enabled above.
        match $crate::simd::level() {
            #[cfg(target_arch = "x86_64")]
            #[allow(unsafe_code)]
            $crate::simd::Level::Avx512 => unsafe { dispatched_avx512($($argument),*) },
            #[cfg(target_arch = "x86_64")]
            #[allow(unsafe_code)]
            $crate::simd::Level::Avx2 => unsafe { dispatched_avx2($($argument),*) },
            _ => dispatched_portable($($argument),*),
        }
    }};
}
pub(crate) use call_by_level;

#[cfg(test)]
mod tests {
    use super::*;

    crate::simd::dispatch! {
        /// Scales `a` into `out` and returns the last entry.
        fn scale(a: &[f64], out: &mut [f64], k: f64) -> f64 {
            out.iter_mut().zip(a).for_each(|(out, a)| *out = k * a);
            out[out.len() - 1]
        }

        fn clear(out: &mut [f64]) {
            out.fill(0.0);
        }
    }

    #[test]
    fn every_level_runs_the_body() {
        let a: Vec<f64> = (0..37).map(f64::from).collect();
        for_each_level(|forced| {
            assert_eq!(level(), forced);
            let mut out = [1.0; 37];
            assert_eq!(scale(&a, &mut out, 2.0), 72.0);
            assert_eq!(out.iter().sum::<f64>(), 36.0 * 37.0);
            clear(&mut out);
            assert_eq!(out, [0.0; 37]);
        });
    }

    #[test]
    fn the_setting_caps_the_level() {
        assert_eq!(
            ["portable", "AVX2", "avx512", ""].map(cap),
            [Level::Portable, Level::Avx2, Level::Avx512, Level::Avx512]
        );
    }
}
