//! Every example and link in the README and `docs/`.
//!
//! Each page runs in an empty folder. A block whose info string has a file name (`qn model.qn`) is written there.
//! In a `console` block each `$` line is run, and the lines after it must be its output, as `transcript` compares them.
//! A command exits with 0 unless it ends in `# exits N`. A `qn` block with no name is a fragment that must parse.
#![cfg(unix)]

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{finish, root, run_text};
use crate::transcript;

fn pages() -> impl Iterator<Item = (PathBuf, String)> {
    let docs = fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs.chain([root().join("README.md")]).filter(|path| path.extension().is_some_and(|end| end == "md"));
    pages.map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
}

fn run_console(folder: &Path, lines: &[&str], failures: &mut Vec<String>) {
    let binary = Path::new(env!("CARGO_BIN_EXE_qnsolve"));
    let path = format!("{}:{}", binary.parent().unwrap().display(), std::env::var("PATH").unwrap());
    for example in lines.chunk_by(|_, next| !next.starts_with("$ ")) {
        let length = 1 + example.iter().take_while(|line| line.ends_with('\\')).count();
        let (command, shown) = (example[..length].join("\n"), example[length..].join("\n"));
        let script = format!("exec 2>&1\n{}", command.strip_prefix("$ ").unwrap());
        let result = finish(Command::new("sh").current_dir(folder).env("PATH", &path).args(["-c", &script]), b"");
        let exit = command.split_once("# exits ").map_or(0, |(_, code)| code.trim().parse().unwrap());
        if result.exit != exit || !(shown.is_empty() || transcript::agrees(&command, &shown, &result.stdout)) {
            failures.push(format!("{command}\nexits with {} and prints\n{}", result.exit, result.stdout));
        }
    }
}

#[test]
fn every_example_runs_and_prints_what_the_page_shows() {
    let (mut failures, mut blocks_run) = (Vec::new(), 0);
    for (_, text) in pages() {
        let folder = tempfile::tempdir().unwrap();
        for block in text.split("\n```").skip(1).step_by(2) {
            let (info, body) = block.split_once('\n').unwrap();
            match info.split_whitespace().collect::<Vec<_>>()[..] {
                [_, name] => fs::write(folder.path().join(name), format!("{body}\n")).unwrap(),
                ["console"] => {
                    run_console(folder.path(), &body.lines().collect::<Vec<_>>(), &mut failures);
                    blocks_run += 1;
                }
                // A statement that no model may hold stops the compiler at once, but only after all has parsed.
                ["qn" | "qnm"] => {
                    run_text(&format!("search exact\n{body}"), &["-"]).assert_refused(&["belongs in a method file"])
                }
                _ => {}
            }
        }
    }
    assert!(blocks_run > 10 && failures.is_empty(), "{}", failures.join("\n\n"));
}

/// Whether a page has a heading that GitHub gives this anchor.
fn has_anchor(page: &str, anchor: &str) -> bool {
    let is_kept = |character: &char| character.is_alphanumeric() || ['-', '_'].contains(character);
    let headings = page.lines().filter_map(|line| line.strip_prefix("##")?.split_once(' '));
    headings
        .map(|(_, title)| title.to_lowercase().replace(' ', "-"))
        .any(|title| title.chars().filter(is_kept).eq(anchor.chars()))
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    for (page, text) in pages() {
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains([':', ' '])) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let is_there =
                target.exists() && (anchor.is_empty() || has_anchor(&fs::read_to_string(target).unwrap(), anchor));
            assert!(is_there, "{} links to {link}", page.display());
        }
    }
}
