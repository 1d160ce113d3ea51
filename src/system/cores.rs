//! The core that a thread runs on.
//!
//! Linux may start or wake a thread on the core of the one that asked for it, though another is idle. The two then take
//! turns for 10 ms or more, which is much of a short solve.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Core(usize);

#[cfg(target_os = "linux")]
impl Core {
    pub(super) fn current() -> Core {
        Core(rustix::thread::sched_getcpu())
    }

    /// Moves this thread to any other core that it may use, if it is on this one. It is free to come back.
    pub(super) fn leave(self) {
        use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

        if self == Core::current()
            && self.0 < CpuSet::MAX_CPU
            && let Ok(allowed) = sched_getaffinity(None)
        {
            let mut others = allowed;
            others.unset(self.0);
            if sched_setaffinity(None, &others).is_ok() {
                sched_setaffinity(None, &allowed).ok();
            }
        }
    }
}

#[cfg(not(target_os = "linux"))]
impl Core {
    pub(super) fn current() -> Core {
        Core(0)
    }

    pub(super) fn leave(self) {}
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

    use super::*;

    #[test]
    fn a_thread_that_leaves_a_core_may_use_the_same_cores_as_before() {
        let on_its_own_thread = || {
            let all = sched_getaffinity(None).unwrap();
            Core::current().leave();
            assert_eq!(sched_getaffinity(None).unwrap(), all);

            let (core, mut only) = (Core::current(), CpuSet::new());
            only.set(core.0);
            sched_setaffinity(None, &only).unwrap();
            core.leave();
            assert_eq!((Core::current(), sched_getaffinity(None).unwrap()), (core, only));
        };
        std::thread::spawn(on_its_own_thread).join().unwrap();
    }
}
