//! `qnsolve reproduce`.

use clap::Args;

use super::campaign::CampaignArgs;
use super::exit::Exit;
use super::{interrupt, output};
use crate::bench::papers::{PAPERS, Paper};
use crate::error::Result;
use crate::report::bench::Report;
use crate::report::terminal;

const EXAMPLES: &str = "\
Examples:
  qnsolve reproduce hassan-khalo
  qnsolve reproduce moghrabi --quick --report moghrabi.html";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct ReproduceArgs {
    /// hassan-khalo, li-fukushima, li-fukushima-constants, moghrabi, yusof, yusof-eta or al-bayati-hassan; with none, list them
    paper: Option<String>,
    /// Run only the smaller problems, which takes seconds
    #[arg(long)]
    quick: bool,
    #[command(flatten)]
    campaign: CampaignArgs,
}

pub fn run(args: &ReproduceArgs) -> Result<Exit> {
    let Some(name) = &args.paper else {
        let rows = PAPERS.each_ref().map(|paper| vec![paper.name.into(), paper.title.into()]);
        return output::list(|out| terminal::table(out, &rows)).map(|()| Exit::Success);
    };
    interrupt::listen();
    let paper = Paper::named(name)?;
    let (campaign, outputs) = (paper.campaign(args.quick)?, args.campaign.outputs(Vec::new())?);
    let (results, exit) = args.campaign.run(campaign)?;
    outputs.write(&Report::reproducing(&results, paper, args.quick))?;
    Ok(exit)
}
