//! What a picture of a fit needs: its groups of rows, what to put on the abscissa, and the curves between the data.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::part::FitPart;
use super::whole::Fit;
use crate::compile::formulas::Quantity;
use crate::compile::labels::cite;
use crate::error::Result;
use crate::graph::{ArrayId, Item, LoopId, Node, NodeId};

/// More groups than this are not told apart by colour, or given a curve each.
const MOST_GROUPS: usize = 60;
const CURVE_POINTS: usize = 400;

/// The layout of one statement's picture.
pub struct FitPicture<'f> {
    /// The name of the one data vector that the prediction follows, if there is just one, and its observed values.
    pub abscissa: Option<(String, Vec<f64>)>,
    pub groups: Vec<Group<'f>>,
}

pub struct Group<'f> {
    /// Empty if it is the only one.
    pub name: String,
    pub observations: Vec<usize>,
    pub curve: Option<Curve<'f>>,
}

/// The prediction between the data.
pub struct Curve<'f> {
    pub grid: Vec<f64>,
    pub predicted: Quantity<'f>,
}

impl Fit {
    pub fn picture(&self, part: &FitPart) -> Result<FitPicture<'_>> {
        let mut groups = self.groups(part);
        let (prediction, varying) = {
            let graph = &mut *self.formulas.graph();
            let prediction = graph.resolve_formulas(&[Item::Node(part.entries[1])])[0];
            let varies = |values: &[f64], group: &Group| {
                let value = |&observation: &usize| values[part.row(observation)].to_bits();
                group.observations.iter().any(|observation| value(observation) != value(&group.observations[0]))
            };
            let varying_vector = |item: Item| {
                let Item::Array(array) = item else { return None };
                let values = graph.table(array).filter(|values| part.shape == [values.len()])?;
                groups.iter().any(|group| varies(values, group)).then(|| (array, values.clone()))
            };
            let varying: Vec<_> = graph.walk([prediction], |_| true).into_iter().filter_map(varying_vector).collect();
            (prediction.node(), varying)
        };
        let mut named =
            varying.iter().filter_map(|(array, values)| Some((*array, self.vector_names.get(array)?, values)));
        let (Some((array, name, values)), None) = (named.next(), named.next()) else {
            return Ok(FitPicture { abscissa: None, groups });
        };
        let across: Vec<f64> = (0..part.len()).map(|observation| values[part.row(observation)]).collect();
        for group in groups.iter_mut().filter(|_| varying.len() == 1) {
            let grid = grid(group.observations.iter().map(|&observation| across[observation]));
            group.curve = self.curve(prediction, array, part.axes[0], part.row(group.observations[0]), grid)?;
        }
        Ok(FitPicture { abscissa: Some((name.clone(), across)), groups })
    }

    /// The observations that agree in every key.
    fn groups(&self, part: &FitPart) -> Vec<Group<'_>> {
        let mut members: BTreeMap<Vec<u64>, Vec<usize>> = BTreeMap::new();
        for observation in (0..part.len()).take_while(|_| !part.keys.is_empty()) {
            let key = part.keys.iter().map(|column| column.values[part.row(observation)].to_bits()).collect();
            members.entry(key).or_default().push(observation);
            if members.len() > MOST_GROUPS {
                break;
            }
        }
        if !(2..=MOST_GROUPS).contains(&members.len()) {
            return vec![Group { name: String::new(), observations: (0..part.len()).collect(), curve: None }];
        }
        let group = |observations: Vec<usize>| {
            let row = part.row(observations[0]);
            let cells = part.keys.iter().map(|column| match column.words {
                Some(_) => column.cell(row),
                None => format!("{} {}", column.name, cite(None, column.values[row])),
            });
            Group { name: cells.collect::<Vec<_>>().join(", "), observations, curve: None }
        };
        members.into_values().map(group).collect()
    }

    /// The prediction with `grid` in place of `table`, and everything else as in `row`.
    fn curve(
        &self,
        prediction: NodeId,
        table: ArrayId,
        axis: LoopId,
        row: usize,
        grid: Vec<f64>,
    ) -> Result<Option<Curve<'_>>> {
        let (fine, moved) = {
            let graph = &mut *self.formulas.graph();
            let (fine, index) = (graph.fixed_loop(grid.len(), &[axis]), graph.index(axis));
            let (fine_table, fine_index) = (graph.add_data(Arc::new(grid.clone())), graph.index(fine));
            let (old, new) = (graph.load(table, index), graph.load(fine_table, fine_index));
            let moved = graph.replace(prediction, old, new);
            // What still depends on the row may only look up constants, which are the same throughout the group.
            let follows_row = |&node: &NodeId| match graph.node(node) {
                Node::Load(array, position) if position == index => array == table || graph.table(array).is_none(),
                other => other.operands().any(|operand| operand == index),
            };
            if !graph.depends_on(moved, fine) || graph.walk_nodes([moved], |_| true).iter().any(follows_row) {
                return Ok(None);
            }
            let row = graph.constant(row as f64);
            (fine, graph.substitute(moved, &[(axis, row)]))
        };
        Ok(Some(Curve { grid, predicted: self.formulas.quantity(|graph| graph.store(&[fine], moved))? }))
    }
}

/// Evenly spaced points, and for positive data evenly spaced logarithms too, so that either axis looks smooth.
fn grid(data: impl Iterator<Item = f64>) -> Vec<f64> {
    let (low, high) = data.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), t| (low.min(t), high.max(t)));
    let fractions = (0..=CURVE_POINTS).map(|at| at as f64 / CURVE_POINTS as f64);
    let mut grid: Vec<f64> = fractions.clone().map(|part| low * (1.0 - part) + high * part).collect();
    grid.extend(fractions.filter(|_| low > 0.0).map(|part| low.powf(1.0 - part) * high.powf(part)));
    grid.sort_by(f64::total_cmp);
    grid
}
