//! Exit codes.

/// How a command that ran has ended. Bad input is an error, and exits with 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exit {
    Success = 0,
    /// It did not converge, or a check failed.
    Failure = 1,
    Interrupted = 130,
}
