//! What the machine can give: room, threads and random numbers.

mod cores;
pub(crate) mod limits;
pub(crate) mod memory;
pub(crate) mod parallel;
pub(crate) mod random;
