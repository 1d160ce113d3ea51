//! The built-in models and methods are embedded, so a new file there must rebuild the crate.

fn main() {
    println!("cargo::rerun-if-changed=models");
    println!("cargo::rerun-if-changed=methods");
}
