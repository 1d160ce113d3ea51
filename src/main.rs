/// Large vectors get huge pages from this allocator, which makes first touching them several times cheaper.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    let code = qnsolve::command_line(std::env::args_os().collect());
    // At an ordinary exit the allocator hands its pages back one by one, which takes as long as a small solve.
    #[cfg(unix)]
    if std::io::Write::flush(&mut std::io::stdout()).is_ok() {
        signal_hook::low_level::exit(code.into());
    }
    code.into()
}
