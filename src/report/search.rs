//! What the search for a start did, in words.

use crate::compile::CompiledModel;
use crate::solve::{Account, Doubt, Survey};
use crate::text::numbers::{counted, rounded};

const MOST_NAMES: usize = 8;

pub(crate) fn notes(model: &CompiledModel, account: &Account) -> Vec<String> {
    let mut notes = Vec::new();
    let did_anything = |survey: &&Survey| !survey.drawn.is_empty() || !survey.linear.is_empty();
    notes.extend(
        account
            .for_missing
            .as_ref()
            .filter(did_anything)
            .map(|survey| format!("searched for a start: {}", work(model, survey))),
    );
    if account.is_too_large {
        notes.push("the model is too large to search for a start, so variables that have none start at 0".into());
    }
    if let Some((survey, doubt, stands)) = &account.for_all {
        let doubt = match doubt {
            Doubt::Undefined => "the fit is undefined at the given start".into(),
            Doubt::NotConverged(status) => format!("the fit from the given start ended as `{status}`"),
            Doubt::Undetermined => "the given start left a parameter undetermined".into(),
            Doubt::Insignificant => {
                "the given start led to a fit that is not clearly better than a constant".to_string()
            }
        };
        let result = if *stands { "and this is the result of a search" } else { "and a search found nothing better" };
        notes.push(format!("{doubt}, {result}: {}", work(model, survey)));
    }
    for tread in &account.treads {
        let [low, high] = tread.ends;
        // Enough digits to tell the ends apart, and no more than were found.
        let digits = ((low.abs().max(high.abs()) / (high - low)).log10() + 4.0).clamp(4.0, 16.0) as usize;
        notes.push(format!(
            "`{}` only decides a comparison: any value from {} to {} fits equally well, and those just outside fit worse",
            model.entry_name(tread.variable),
            rounded(low, digits),
            rounded(high, digits)
        ));
    }
    notes
}

fn work(model: &CompiledModel, survey: &Survey) -> String {
    let mut steps = Vec::new();
    if !survey.drawn.is_empty() {
        let (names, tally) = (names(model, &survey.drawn), survey.tally);
        steps.push(format!("drew {names} {} and went downhill from {}", counted(tally.draws, "time"), tally.descents));
    }
    if !survey.linear.is_empty() {
        steps.push(format!("solved for {} linearly", names(model, &survey.linear)));
    }
    if survey.is_pooled {
        steps.push("gave the entries of an array one value".into());
    }
    let observations = model.function.residual_count.unwrap_or(0);
    if survey.rows < observations {
        steps.push(format!("used {} of the {observations} rows", survey.rows));
    }
    steps.join("; ")
}

/// The variables that `places` lie in.
fn names(model: &CompiledModel, places: &[usize]) -> String {
    let mut names = Vec::new();
    for variable in &model.variables {
        let own: Vec<usize> = places.iter().copied().filter(|place| variable.places().contains(place)).collect();
        match own.len() == variable.places().len() && !own.is_empty() {
            true => names.push(variable.name.clone()),
            false => names.extend(own.into_iter().map(|place| variable.entry_name(place))),
        }
    }
    names.iter_mut().for_each(|name| *name = format!("`{name}`"));
    let more = names.len().saturating_sub(MOST_NAMES);
    names.truncate(MOST_NAMES);
    names.extend((more > 0).then(|| format!("{more} more")));
    names.join(", ")
}
