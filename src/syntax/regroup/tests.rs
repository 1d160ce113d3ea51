use crate::compile::{CompiledModel, Settings};
use crate::error::{Result, Source};
use crate::eval::Differentiation;

const TERMS: usize = 700;
const HEAD: &str = "var x[i in 1..60] = 1 + sin(i)/2; var y1 = 0.3, y2 = -0.7, y3 = 2; param c1 = 3, c2 = 5
    let z1 = y1*y2, z2 = exp(y3); let f(u, p) = u^p + p";

/// Each `I`, `J`, `N` and `S` becomes a random index, digit, number and sign, and `K` the term's own number.
fn terms(forms: &[&str], seed: u64) -> Vec<String> {
    let mut random = fastrand::Rng::with_seed(seed);
    let term = |at: usize| -> String {
        let fill = |letter: char| match letter {
            'I' => random.u32(1..=60).to_string(),
            'J' => random.u32(1..=2).to_string(),
            'N' => format!("{:e}", 0.5 + random.f64()),
            'S' => ["+", "-"][random.usize(..2)].into(),
            'K' => at.to_string(),
            other => other.into(),
        };
        forms[at % forms.len()].chars().map(fill).collect()
    };
    (0..TERMS).map(term).collect()
}

fn value_and_gradient(text: &str) -> Result<Vec<f64>> {
    let model = CompiledModel::new(&Source::new("test", text), &Settings::default())?;
    let mut both = vec![0.0; model.start.len()];
    let value = model.evaluator(Differentiation::Reverse)?.gradient(&model.start, &mut both);
    Ok([both, vec![value]].concat())
}

#[test]
fn a_regrouped_sum_has_the_value_and_gradient_of_its_terms() {
    let forms = [
        "S N*x[I]*x[I]",
        "S (x[I] S N)^2 # it's - 1\n",
        "S N^x[I]",
        "S SN*x[I]**J/(SN)",
        "S x[I]^SN*2^-J",
        "S yJ*cJ*sin(zJ - N)",
        "S f(x[I], J)/(K + 1)",
        "S (if x[I] <= N then SN*y1 else SN)",
        "S sum(x[i]*N for i in J..I)",
        "S max(x[I] S N², SN)",
    ];
    let sets = forms.iter().map(std::slice::from_ref).chain([&forms[..]]);
    for (terms, seed) in sets.zip(0..).map(|(forms, seed)| (terms(forms, seed), seed)) {
        for (before, after) in [("", ""), ("2*(", ")^2"), ("sumsq([1, 2]*y1 ", ")"), ("if y1 > 1 then 0 else ", "")] {
            let text = format!("{HEAD}\nminimize {before}{}{after}", terms.join(" "));
            assert!(super::parse(&text).is_some(), "form {seed}");
            // Short sums are compiled as they stand.
            let short: Vec<String> = terms.chunks(50).map(|terms| format!("+ ({})", terms.join(" "))).collect();
            let plain = format!("{HEAD}\nminimize {before}{}{after}", short.join(" "));
            assert!(super::parse(&plain).is_none());
            let [found, expected] = [text, plain].map(|text| value_and_gradient(&text).unwrap());
            let size = expected.iter().fold(0.0, |size, entry| entry.abs().max(size));
            assert!(found.iter().zip(&expected).all(|(a, b)| (a - b).abs() <= 1e-12 * size), "form {seed}");
        }
    }
}

#[test]
fn a_fault_is_shown_in_its_own_term() {
    for (fault, cause) in [("+ 2*x[61]", "index 61"), ("+ 1e999*x[1]", "too large"), ("+ y9*c1", "`y9`")] {
        let mut terms = terms(&["+ N*x[I]", "+ yJ*cJ"], 0);
        terms[400] = fault.into();
        let error = value_and_gradient(&format!("{HEAD}\nminimize {}", terms.join("\n"))).unwrap_err();
        assert!(error.message().contains(cause) && error.to_string().contains("test:403:"), "{error}");
    }
}

#[test]
fn a_sum_ends_with_its_statement() {
    let ones = "+ 1*y3 ".repeat(TERMS);
    let text = format!("{HEAD}\nlet a = y3 {ones} let b = y3 {ones}\n# {ones}\nminimize -a {ones} + 3*b");
    assert_eq!(value_and_gradient(&text).unwrap().last(), Some(&(2.0 * (3 * TERMS + 2) as f64)));
}
