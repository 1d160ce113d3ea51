fn main() -> std::process::ExitCode {
    qnsolve::command_line()
}
