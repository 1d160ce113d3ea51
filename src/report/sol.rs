//! A result as the `.sol` file that Pyomo, JuMP and AMPL read.

use std::io::{self, Write};

use super::summary::Summary;
use crate::solve::Status;
use crate::text::numbers::exact;

/// Clients take the codes from 100 to 199 for success, so none of those is used.
fn code(status: Status) -> u16 {
    match status {
        Status::Converged => 0,
        Status::Infeasible => 200,
        Status::Unbounded => 300,
        Status::Limit => 400,
        Status::Interrupted => 401,
        Status::Stalled => 500,
        Status::Saddle => 501,
    }
}

/// `is_kept` says which of the file's constraints are in the model. `reduced_costs` has an entry for each variable.
pub(crate) fn write(out: &mut dyn Write, summary: &Summary, is_kept: &[bool], reduced_costs: &[f64]) -> io::Result<()> {
    let (outcome, version) = (&summary.solved.outcome, env!("CARGO_PKG_VERSION"));
    let (rows, variables) = (is_kept.len(), outcome.x.len());
    let number = |value: f64| exact(if value.is_finite() { value + 0.0 } else { 0.0 });
    writeln!(out, "qnsolve {version}: {}: {}\n", outcome.status(), summary.message)?;
    writeln!(out, "Options\n3\n1\n1\n0\n{rows}\n{rows}\n{variables}\n{variables}")?;
    let mut multipliers = outcome.constraints.multipliers.iter();
    let duals = is_kept.iter().map(|&is_kept| if is_kept { multipliers.next().copied().unwrap_or(0.0) } else { 0.0 });
    duals.chain(outcome.x.iter().copied()).try_for_each(|value| writeln!(out, "{}", number(value)))?;
    writeln!(out, "objno 0 {}", code(outcome.status()))?;

    // Clients know the multipliers of bounds by Ipopt's names.
    let Some(bounds) = &summary.model.bounds else { return Ok(()) };
    for (name, ends, sign) in [("ipopt_zL_out", &bounds.lower, 1.0), ("ipopt_zU_out", &bounds.upper, -1.0)] {
        let bounded: Vec<usize> = (0..variables).filter(|&at| ends[at].is_finite()).collect();
        if !bounded.is_empty() {
            writeln!(out, "suffix 4 {} {} 0 0\n{name}", bounded.len(), name.len() + 1)?;
        }
        for at in bounded {
            let is_active = outcome.x[at] == ends[at] && sign * summary.model.signed(reduced_costs[at]) > 0.0;
            writeln!(out, "{at} {}", number(if is_active { reduced_costs[at] } else { 0.0 }))?;
        }
    }
    Ok(())
}
