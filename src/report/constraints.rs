//! Constraints as rows of a table.

use super::estimates::{DIGITS, shortened};
use crate::compile::{ConstraintGroup, Constraints};
use crate::solve::ConstraintState;
use crate::text::numbers::{counted, rounded};

/// Up to the first number of statements are shown, and of more, the second number.
const STATEMENTS: [usize; 2] = [20, 10];
/// A statement with more entries than these, briefly and verbosely, is summed up in a row.
const MOST_ENTRIES: [usize; 2] = [6, 100];

fn rows(
    constraints: &Constraints,
    header: &[&str],
    verbose: bool,
    of: impl Fn(&ConstraintGroup, bool) -> Vec<Vec<String>>,
) -> Vec<Vec<String>> {
    let groups = &constraints.groups;
    let rows = shortened(groups.len(), STATEMENTS, verbose).flat_map(|at| match at {
        Some(at) => of(&groups[at], groups[at].len() <= MOST_ENTRIES[usize::from(verbose)]),
        None => vec![vec!["…".into(), format!("({} in all; --json shows them)", counted(groups.len(), "constraint"))]],
    });
    std::iter::once(header.iter().map(|&heading| heading.into()).collect()).chain(rows).collect()
}

fn least(entries: &[f64]) -> usize {
    (0..entries.len()).min_by(|&a, &b| entries[a].total_cmp(&entries[b])).unwrap_or(0)
}

/// A long statement is shown by its worst entry if that is violated, and otherwise by the one that costs most.
pub(super) fn at_result(
    constraints: &Constraints,
    state: &ConstraintState,
    with_multipliers: bool,
    verbose: bool,
) -> Vec<Vec<String>> {
    let mut is_violated = vec![false; state.slacks.len()];
    state.violated.iter().for_each(|&row| is_violated[row] = true);
    let header =
        if with_multipliers { &["constraint", "slack", "multiplier", ""][..] } else { &["constraint", "slack", ""] };
    rows(constraints, header, verbose, |group, is_whole| {
        let (slacks, multipliers) = (group.slacks(&state.slacks), group.multipliers(&state.multipliers));
        let is = |flags: &[bool], entry: usize| group.rows(entry).any(|row| flags[row]);
        let row = |entry: usize, remark: String| {
            let slack = if is(&state.is_active, entry) && !is(&is_violated, entry) { 0.0 } else { slacks[entry] };
            let multiplier = with_multipliers.then(|| rounded(multipliers[entry], DIGITS));
            [group.entry_name(entry), rounded(slack, DIGITS)].into_iter().chain(multiplier).chain([remark]).collect()
        };
        if is_whole {
            return (0..group.len())
                .map(|entry| row(entry, if is(&is_violated, entry) { "violated" } else { "" }.into()))
                .collect();
        }
        let [violated, active] =
            [&is_violated, &state.is_active].map(|flags| (0..group.len()).filter(|&entry| is(flags, entry)).count());
        let largest = least(&multipliers.iter().map(|multiplier| -multiplier.abs()).collect::<Vec<_>>());
        vec![match (violated, multipliers[largest]) {
            (0, 0.0) => row(least(&slacks), format!("the tightest of {}, with {active} active", group.len())),
            (0, _) => row(largest, format!("the largest multiplier of {}, with {active} active", group.len())),
            _ => row(least(&slacks), format!("the worst of {}, with {violated} violated", group.len())),
        }]
    })
}

pub(super) fn at_start(constraints: &Constraints, slacks: &[f64], verbose: bool) -> Vec<Vec<String>> {
    rows(constraints, &["constraint", "slack", ""], verbose, |group, is_whole| {
        let slacks = group.slacks(slacks);
        let row = |entry: usize, remark: String| vec![group.entry_name(entry), rounded(slacks[entry], DIGITS), remark];
        match is_whole {
            true => (0..group.len()).map(|entry| row(entry, String::new())).collect(),
            false => vec![row(least(&slacks), format!("the least of {}", group.len()))],
        }
    })
}
