//! What the report of a campaign holds.

use crate::bench::papers::{Comparison, Figures, Paper};
use crate::bench::{Results, Summary};

pub(crate) struct Reproduction<'a> {
    pub paper: &'static Paper,
    pub quick: bool,
    pub figures: Figures,
    pub comparisons: Vec<Comparison<'a>>,
}

impl Reproduction<'_> {
    pub(super) fn caveats(&self) -> impl Iterator<Item = &'static str> {
        let quick = self.quick.then_some("This is --quick, which runs only the smaller problems.");
        self.paper.caveats.iter().copied().chain(quick)
    }
}

pub(crate) struct Report<'a> {
    pub results: &'a Results,
    pub summary: Summary<'a>,
    pub reproduction: Option<Reproduction<'a>>,
}

impl<'a> Report<'a> {
    pub fn new(results: &'a Results) -> Report<'a> {
        Report { results, summary: Summary::new(results), reproduction: None }
    }

    pub fn reproducing(results: &'a Results, paper: &'static Paper, quick: bool) -> Report<'a> {
        let reproduction = Reproduction { paper, quick, figures: paper.figures(), comparisons: paper.compare(results) };
        Report { reproduction: Some(reproduction), ..Report::new(results) }
    }
}
