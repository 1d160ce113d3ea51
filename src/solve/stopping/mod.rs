//! What a method knows of its own run, and when it stops. These tests are cheap and depend on the path. They decide
//! when to ask for a verdict, and never what it is.

mod constrained;
mod drift;
mod path;
mod run;
mod watch;

pub(crate) use constrained::ConstrainedRun;
pub(crate) use drift::{Drift, follow, follow_travel};
pub(crate) use run::{Iterate, Observer, Run};
pub(crate) use watch::{Estimate, LAST_DECREASE, PATIENCE, Stop, Watch};
