/// Large vectors get huge pages from this allocator, which makes first touching them several times cheaper.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    qnsolve::command_line(std::env::args_os().collect()).into()
}
