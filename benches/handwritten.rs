//! Five of the workloads with gradients written by hand, on one core. `benches/run` compiles and runs this as
//! `handwritten WORKLOAD SIZE REPEATS GRADIENT_FILE`.

use std::array::from_fn;
use std::hint::black_box;
use std::io::Write;
use std::time::Instant;

/// Writes the gradient at a point and returns the value.
type Gradient = Box<dyn Fn(&[f64], &mut [f64]) -> f64>;

fn upto(count: usize) -> impl Iterator<Item = f64> {
    (1..=count).map(|i| i as f64)
}

fn rosenbrock(x: &[f64], gradient: &mut [f64]) -> f64 {
    // Separate sums let the compiler use vector instructions.
    const LANES: usize = 8;
    let mut sums = [0.0; LANES];
    let mut add_terms = |x: &[f64], gradient: &mut [f64]| {
        for ((&[a, b], slopes), sum) in x.as_chunks().0.iter().zip(gradient.as_chunks_mut().0).zip(&mut sums) {
            let (valley, miss) = (b - a * a, 1.0 - a);
            *slopes = [-400.0 * a * valley - 2.0 * miss, 200.0 * valley];
            *sum += 100.0 * valley * valley + miss * miss;
        }
    };
    let ((blocks, rest), (slopes, other_slopes)) =
        (x.as_chunks::<{ 2 * LANES }>(), gradient.as_chunks_mut::<{ 2 * LANES }>());
    blocks.iter().zip(slopes).for_each(|(block, slopes)| add_terms(block, slopes));
    add_terms(rest, other_slopes);
    sums.iter().sum()
}

fn cosine(x: &[f64], gradient: &mut [f64]) -> f64 {
    let (mut sum, mut carried) = (0.0, 0.0);
    for (pair, slope) in x.windows(2).zip(gradient.iter_mut()) {
        let (sine, cosine) = (pair[0] * pair[0] - pair[1] / 2.0).sin_cos();
        *slope = carried - 2.0 * pair[0] * sine;
        (sum, carried) = (sum + cosine, sine / 2.0);
    }
    gradient[x.len() - 1] = carried;
    sum
}

fn logistic(count: usize) -> Gradient {
    let row = |i: f64| {
        let features: [f64; 20] = from_fn(|j| ((i + 1.0) * (j + 1) as f64).sin());
        (features, (features[0] + (7.0 * i).cos()).signum())
    };
    let rows: Vec<_> = upto(count).map(row).collect();
    Box::new(move |w, gradient| {
        let w: [f64; 20] = from_fn(|j| w[j]);
        let (mut sum, mut slopes) = (w.iter().map(|w| w * w / 2.0).sum(), w);
        for (features, label) in &rows {
            let parts: [f64; 4] = from_fn(|lane| (0..5).map(|k| features[4 * k + lane] * w[4 * k + lane]).sum());
            let odds = (-label * parts.iter().sum::<f64>()).exp();
            sum += (1.0 + odds).ln();
            let weight = label * odds / (1.0 + odds);
            slopes.iter_mut().zip(features).for_each(|(slope, feature)| *slope -= weight * feature);
        }
        gradient.copy_from_slice(&slopes);
        sum
    })
}

fn peak(count: usize) -> Gradient {
    let signal = |t: f64| 3.0 * (-((t - 4.0) / 0.8).powi(2) / 2.0).exp() + 0.5 + 0.1 * t + 0.05 * (977.0 * t).sin();
    let rows: Vec<_> = upto(count).map(|i| 10.0 * i / count as f64).map(|t| (t, signal(t))).collect();
    Box::new(move |p, gradient| {
        let (mut sum, mut slopes, sharpness) = (0.0, [0.0; 5], 1.0 / p[2]);
        for &(t, y) in &rows {
            let z = (t - p[1]) * sharpness;
            let bell = (-0.5 * z * z).exp();
            let miss = p[0] * bell + p[3] + p[4] * t - y;
            let by_centre = p[0] * sharpness * bell * z;
            let row = [bell, by_centre, by_centre * z, 1.0, t];
            (sum, slopes) = (sum + miss * miss, from_fn(|k| slopes[k] + miss * row[k]));
        }
        gradient.copy_from_slice(&slopes.map(|slope| 2.0 * slope));
        sum
    })
}

fn lennard_jones(x: &[f64], gradient: &mut [f64]) -> f64 {
    gradient.fill(0.0);
    let (atoms, slopes, mut sum) = (x.as_chunks::<3>().0, gradient.as_chunks_mut::<3>().0, 0.0);
    for (i, atom) in atoms.iter().enumerate() {
        let mut own = slopes[i];
        for (other, slope) in atoms[i + 1..].iter().zip(&mut slopes[i + 1..]) {
            let gap: [f64; 3] = from_fn(|k| atom[k] - other[k]);
            let inverse = 1.0 / (gap[0] * gap[0] + gap[1] * gap[1] + gap[2] * gap[2]);
            let q = inverse.powi(3);
            let force = (24.0 - 48.0 * q) * q * inverse;
            sum += q * q - q;
            (own, *slope) = (from_fn(|k| own[k] + force * gap[k]), from_fn(|k| slope[k] - force * gap[k]));
        }
        slopes[i] = own;
    }
    4.0 * sum
}

fn workload(name: &str, size: usize) -> Option<(Vec<f64>, Gradient)> {
    let atom = |i: f64| upto(3).map(move |k| 1.1 * ((i / 8f64.powf(k - 1.0)).floor() % 8.0) + 0.05 * (i * k).sin());
    Some(match name {
        "rosenbrock" => ([-1.2, 1.0].repeat(size / 2), Box::new(rosenbrock)),
        "cosine" => (upto(size).map(|i| 1.0 + i.sin() / 2.0).collect(), Box::new(cosine)),
        "logistic" => (vec![0.1; 20], logistic(size)),
        "peak" => (vec![2.0, 3.5, 1.0, 0.0, 0.0], peak(size)),
        "lennard-jones" => (upto(size).flat_map(atom).collect(), Box::new(lennard_jones)),
        _ => return None,
    })
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [name, size, repeats, file] = &arguments[..] else {
        eprintln!("This is one part of the benchmark. `benches/run` runs all of it.");
        return Ok(());
    };
    let (x, evaluate) = workload(name, size.parse()?).ok_or("there is no such workload")?;
    let (mut value, mut gradient) = (f64::NAN, vec![0.0; x.len()]);
    let timed = |_| {
        let started = Instant::now();
        value = black_box(evaluate(black_box(&x), black_box(&mut gradient)));
        started.elapsed().as_secs_f64()
    };
    let mut times: Vec<f64> = (0..repeats.parse::<usize>()?.max(1)).map(timed).collect();
    times.sort_by(f64::total_cmp);
    let mut out = std::io::BufWriter::new(std::fs::File::create(file)?);
    gradient.iter().try_for_each(|slope| out.write_all(&slope.to_le_bytes()))?;
    println!(r#"{{"objective": {value:e}, "seconds": {{"gradient": {:e}}}}}"#, times[times.len() / 2]);
    Ok(out.flush()?)
}
