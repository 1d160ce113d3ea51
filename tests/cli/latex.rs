//! The LaTeX tables compile, and fit the page.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::bench::{folder_with, words};
use crate::support::{finish, run_in};

/// Compiles `tables.tex` at each size of the `article` class, if there is a pdflatex.
fn assert_typeset(folder: &Path) {
    if Command::new("pdflatex").arg("--version").output().is_err() {
        return eprintln!("skipped: pdflatex is not installed");
    }
    for size in [10, 11, 12] {
        let preamble = format!("\\documentclass[{size}pt]{{article}}\\usepackage{{longtable}}");
        fs::write(folder.join("paper.tex"), preamble + "\\begin{document}\\input{tables}\\end{document}").unwrap();
        // longtable settles its widths in the second pass.
        for _ in 0..2 {
            let run = finish(Command::new("pdflatex").current_dir(folder).args(["-halt-on-error", "paper.tex"]), b"");
            let log = run.stdout;
            assert!(run.exit == 0 && !log.contains("Overfull") && !log.contains("too large"), "{size}pt: {log}");
        }
    }
}

#[test]
fn many_methods_with_any_names_fit_the_page() {
    let long = format!("{}.qnm", "WM".repeat(25));
    let names = ["my_θ.qnm", "Ω²-é&ñ%.qnm", "метод.qnm", "方法.qnm", &long];
    let folder = folder_with(&names.map(|name| (name, "update s, y")));
    let built_in = "bfgs,dfp,sr1,zdc,wlq,lf,mbfgs,powell,cautious:epsilon=1e-3";
    let problems = "mgh/rose luksan/sparse_nazareth_trigonometric --sizes 10 --starts 1,x10 --max-iter 200";
    let line = format!("bench {problems} -m {built_in},{} --latex tables.tex", names.join(","));
    assert_eq!(run_in(folder.path(), &words(&line)).exit, 0);
    let tables = fs::read_to_string(folder.path().join("tables.tex")).unwrap();
    assert!(tables.is_ascii() && tables.contains("(Part 2 of"), "{tables}");
    // Once among the totals, and once over its column.
    for name in ["my\\_$\\theta$.qnm", "mbfgs", "powell"] {
        assert_eq!(tables.matches(name).count(), 2, "{name}");
    }
    assert_typeset(folder.path());
}

#[test]
fn a_reproduction_fits_the_page() {
    let folder = folder_with(&[]);
    assert_eq!(run_in(folder.path(), &words("reproduce li-fukushima --quick --latex tables.tex")).exit, 0);
    assert_typeset(folder.path());
}
