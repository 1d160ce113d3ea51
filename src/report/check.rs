//! The findings of `qnsolve check`, as text and JSON.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::{Value, json};

use super::json::{ByName, FORMAT};
use super::terminal::{paragraph, table};
use crate::check::{Behaviour, Failures, Finding, Findings, Mismatch, StepError, Verdict};
use crate::compile::CompiledModel;
use crate::text::numbers::{counted, exact, rounded};

/// Without `-v`: the rows of a table of errors, and the entries of a point.
const MOST_ERRORS: usize = 8;
const MOST_ENTRIES: usize = 8;

pub(crate) struct Checked<'a> {
    pub model: &'a CompiledModel,
    pub method: Option<&'a str>,
    pub seed: u64,
    pub findings: Findings,
}

fn name(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Holds => "holds",
        Verdict::Exact => "exact",
        Verdict::Fails => "fails",
        Verdict::Undecided => "undecided",
    }
}

pub(crate) fn text(out: &mut dyn Write, checked: &Checked, everything: bool) -> io::Result<()> {
    let Checked { model, findings, .. } = checked;
    match checked.method {
        Some(_) if findings.checks.is_empty() => writeln!(out, "The method has no `check`.\n")?,
        None if model.checks.is_empty() => {
            writeln!(out, "The model has no `check`, so its derivatives are compared with each other.\n")?;
        }
        _ => {}
    }
    for finding in &findings.checks {
        let verdict = if finding.holds() { name(finding.verdict).into() } else { name(finding.verdict).to_uppercase() };
        writeln!(out, "{verdict}: {}", finding.label)?;
        write!(out, "  ")?;
        paragraph(out, &finding.message)?;
        if let Some(mismatch) = &finding.mismatch {
            table(out, &mismatch_rows(model, mismatch, everything))?;
        }
        if let Some(order) = finding.order.as_ref().filter(|order| !order.errors.is_empty()) {
            table(out, &error_rows(&order.errors, everything))?;
        }
        writeln!(out)?;
    }
    if let Some(behaviour) = &findings.behaviour {
        write_behaviour(out, behaviour)?;
    }
    let count = |verdict| findings.checks.iter().filter(|finding| finding.verdict == verdict).count();
    match (findings.checks.len(), count(Verdict::Fails), count(Verdict::Undecided)) {
        (0, ..) => Ok(()),
        (_, 0, 0) => writeln!(out, "Every check holds."),
        (all, failed, 0) => writeln!(out, "{failed} of {} failed.", counted(all, "check")),
        (all, 0, open) => writeln!(out, "{open} of {} could not be decided.", counted(all, "check")),
        (all, failed, open) => writeln!(out, "{failed} of {all} checks failed, and {open} could not be decided."),
    }
}

fn mismatch_rows(model: &CompiledModel, mismatch: &Mismatch, everything: bool) -> Vec<Vec<String>> {
    let shown = mismatch.point.iter().enumerate().take(if everything { usize::MAX } else { MOST_ENTRIES });
    let mut point: Vec<String> = shown.map(|(at, &x)| format!("{}={}", model.entry_name(at), exact(x))).collect();
    if point.len() < mismatch.point.len() {
        point.push("… (-v shows all)".into());
    }
    let entry = if mismatch.entry.is_empty() { String::new() } else { format!("entry {}, ", mismatch.entry) };
    let difference = mismatch.left - mismatch.right;
    let gap = match difference.is_finite() {
        true => format!("{}, where rounding explains {}", rounded(difference, 3), rounded(mismatch.rounding, 1)),
        false => "only one side is defined here".into(),
    };
    let rows = [
        ("worst", format!("{entry}at {}", mismatch.place)),
        ("left", exact(mismatch.left)),
        ("right", exact(mismatch.right)),
        ("difference", gap),
        ("point", point.join(", ")),
    ];
    rows.into_iter().map(|(name, value)| vec![format!("  {name}"), value]).collect()
}

/// The shortest steps above rounding, which decide, and the first within it.
fn error_rows(errors: &[StepError], everything: bool) -> Vec<Vec<String>> {
    let end =
        errors.iter().rposition(StepError::is_above_rounding).map_or(errors.len(), |last| errors.len().min(last + 2));
    let shown = if everything { errors } else { &errors[end.saturating_sub(MOST_ERRORS)..end] };
    let row = |row: &StepError| {
        let slope = match row.slope {
            Some(slope) => format!("{slope:.2}"),
            None if row.is_above_rounding() => String::new(),
            None => "(rounding)".into(),
        };
        vec![format!("  {:.2e}", row.step), format!("{:.2e}", row.error), format!("{:.0e}", row.rounding), slope]
    };
    let header = ["  ‖s‖", "error", "rounding", "slope"].map(String::from).to_vec();
    std::iter::once(header).chain(shown.iter().map(row)).collect()
}

fn write_behaviour(out: &mut dyn Write, behaviour: &Behaviour) -> io::Result<()> {
    if behaviour.steps == 0 {
        return writeln!(out, "The method took no step on this model, so nothing is known of H or its directions.\n");
    }
    let describe = |failures: &Failures, what: &str| {
        failures
            .first
            .as_ref()
            .map(|first| format!("{what} after {}, first at {first}", counted(failures.count, "step")))
    };
    let mut lines: Vec<String> = [
        describe(&behaviour.asymmetric, "H was not symmetric"),
        describe(&behaviour.indefinite, "H was not positive definite"),
    ]
    .into_iter()
    .flatten()
    .collect();
    if lines.is_empty() {
        let extent = if behaviour.probed { " along s, y and g1" } else { "" };
        lines.push(format!("H stayed symmetric and positive definite{extent}"));
    }
    let uphill = describe(&behaviour.uphill, "the direction was not a descent direction");
    lines.push(uphill.unwrap_or_else(|| "every direction was a descent direction".into()));
    let (steps, skipped) = (counted(behaviour.steps, "step"), counted(behaviour.skipped_updates, "update"));
    writeln!(out, "Over {steps}, with {skipped} skipped:")?;
    lines.iter().try_for_each(|line| writeln!(out, "  {line}"))?;
    writeln!(out)
}

#[derive(Serialize)]
struct Report<'a> {
    format: u64,
    holds: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    method: Option<&'a str>,
    seed: u64,
    checks: Vec<Check<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    iterations: Option<Value>,
}

#[derive(Serialize)]
struct Check<'a> {
    label: &'a str,
    holds: bool,
    verdict: &'static str,
    message: &'a str,
    error: f64,
    #[serde(flatten)]
    order: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    worst: Option<Worst<'a>>,
}

#[derive(Serialize)]
struct Worst<'a> {
    entry: &'a str,
    left: f64,
    right: f64,
    rounding: f64,
    at: &'a str,
    point: ByName<'a, f64>,
}

fn check<'a>(model: &'a CompiledModel, finding: &'a Finding) -> Check<'a> {
    let row =
        |row: &StepError| json!({"step": row.step, "error": row.error, "rounding": row.rounding, "slope": row.slope});
    Check {
        label: &finding.label,
        holds: finding.holds(),
        verdict: name(finding.verdict),
        message: &finding.message,
        error: finding.error,
        order: finding.order.as_ref().map(|order| {
            let table: Vec<Value> = order.errors.iter().map(row).collect();
            json!({"order": order.measured, "claimed_order": order.claimed, "table": table})
        }),
        worst: finding.mismatch.as_ref().map(|mismatch| Worst {
            entry: &mismatch.entry,
            left: mismatch.left,
            right: mismatch.right,
            rounding: mismatch.rounding,
            at: &mismatch.place,
            point: ByName(&model.variables, &mismatch.point),
        }),
    }
}

pub(crate) fn json(out: &mut dyn Write, checked: &Checked) -> io::Result<()> {
    let Checked { model, method, seed, ref findings } = *checked;
    let iterations = findings.behaviour.as_ref().map(|behaviour| {
        let always = |failures: &Failures| (behaviour.steps > 0).then_some(failures.count == 0);
        json!({
            "steps": behaviour.steps,
            "skipped_updates": behaviour.skipped_updates,
            "symmetric": always(&behaviour.asymmetric),
            "positive_definite": always(&behaviour.indefinite),
            "descent": always(&behaviour.uphill),
        })
    });
    let checks = findings.checks.iter().map(|finding| check(model, finding)).collect();
    super::json::write(out, &Report { format: FORMAT, holds: findings.all_hold(), method, seed, checks, iterations })
}
