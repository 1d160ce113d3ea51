//! What the machine can give: room and threads.

pub(crate) mod limits;
pub(crate) mod parallel;
