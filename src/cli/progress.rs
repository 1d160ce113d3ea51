//! What a run shows on standard error while it works.

use std::io::{IsTerminal, Write};
use std::time::{Duration, Instant};

use super::args::OutputArgs;
use super::output::say;
use crate::solve::Iterate;

/// Short runs show nothing.
const FIRST_UPDATE: Duration = Duration::from_millis(500);
const BETWEEN_UPDATES: Duration = Duration::from_millis(150);

/// One line on a terminal that is rewritten now and then, and wiped at the end.
pub struct StatusLine {
    started: Instant,
    next: Duration,
    width: usize,
}

impl StatusLine {
    /// `None` unless standard error is a terminal.
    pub fn new() -> Option<StatusLine> {
        std::io::stderr().is_terminal().then(|| StatusLine { started: Instant::now(), next: FIRST_UPDATE, width: 0 })
    }

    pub fn update(&mut self, text: impl FnOnce() -> String) {
        let elapsed = self.started.elapsed();
        if elapsed >= self.next {
            let line = format!("{:.0} s  {}", elapsed.as_secs_f64(), text());
            write!(std::io::stderr(), "\r{line:0$}", self.width).ok();
            (self.next, self.width) = (elapsed + BETWEEN_UPDATES, self.width.max(line.len()));
        }
    }
}

impl Drop for StatusLine {
    fn drop(&mut self) {
        if self.width > 0 {
            write!(std::io::stderr(), "\r{:1$}\r", "", self.width).ok();
        }
    }
}

pub enum Progress {
    Silent,
    Status(StatusLine),
    EveryIteration,
}

impl Progress {
    pub fn new(output: &OutputArgs) -> Progress {
        match StatusLine::new() {
            _ if output.verbose => Progress::EveryIteration,
            Some(line) if !output.quiet => Progress::Status(line),
            _ => Progress::Silent,
        }
    }

    pub fn show(&mut self, &Iterate { value, gradient_norm, step_length, counts, .. }: &Iterate) {
        let iteration = counts.iterations;
        match self {
            Progress::Silent => {}
            Progress::Status(line) => {
                line.update(|| format!("iteration {iteration}  objective {value:.10e}  gradient {gradient_norm:.1e}"))
            }
            Progress::EveryIteration => {
                if iteration == 0 {
                    say(&format!(
                        "{:>9} {:>23} {:>10} {:>10} {:>11}",
                        "iteration", "objective", "gradient", "step", "evaluations"
                    ));
                }
                say(&format!(
                    "{iteration:>9} {value:>23.15e} {gradient_norm:>10.2e} {step_length:>10.2e} {:>11}",
                    counts.function
                ));
            }
        }
    }
}
