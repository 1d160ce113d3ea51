//! `--report`: what the page holds, and what a real browser makes of it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::support::{finish, number, numbers, root, run_in};

const HOSTILE: &str = "<img src=x onerror=alert(1)>&'";

/// The page for the arguments, run in a new folder that holds `files`.
fn report_with(files: &[(&str, &str)], arguments: &[&str]) -> String {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    let run = run_in(folder.path(), &[arguments, &["--report", "out.html"]].concat());
    assert!(run.exit < 2, "{}", run.stderr);
    let page = fs::read_to_string(folder.path().join("out.html")).unwrap();
    assert!(!page.contains("could not be drawn") && page.ends_with("</html>\n"), "{page}");
    assert!(page.len() < 500_000, "{} bytes", page.len());
    page
}

fn report(model: &str, flags: &[&str]) -> String {
    report_with(&[("model.qn", model)], &[&["model.qn"], flags].concat())
}

#[track_caller]
fn between<'t>(text: &'t str, start: &str, end: &str) -> &'t str {
    let (_, rest) = text.split_once(start).unwrap_or_else(|| panic!("no {start:?} in\n{text}"));
    rest.split(end).next().unwrap()
}

#[track_caller]
fn plot<'p>(page: &'p str, title: &str) -> &'p str {
    between(page, &format!("aria-label=\"{title}\""), "</svg>")
}

/// The centres of a plot's markers, without those of its legend.
fn markers(plot: &str, count: usize) -> Vec<[f64; 2]> {
    let centre = |circle: &str| ["cx=\"", "cy=\""].map(|name| between(circle, name, "\"").parse().unwrap());
    plot.split("<circle").skip(1).take(count).map(centre).collect()
}

/// The corners of the first thick line.
fn line(plot: &str) -> Vec<[f64; 2]> {
    let corner = |pair: &str| <[&str; 2]>::from(pair.split_once(',').unwrap()).map(|number| number.parse().unwrap());
    between(plot, "stroke-width=\"8\" points=\"", "\"").split_whitespace().map(corner).collect()
}

fn hostile_page() -> String {
    let model = format!(
        "# </pre><script>alert(1)</script>\ndata d = \"data.csv\"\nvar a\nvar b\n\
         fit d.\"y{HOSTILE}\" ~ a + b*d.\"x{HOSTILE}\""
    );
    let name = if cfg!(windows) { "&amp;'.qn".into() } else { format!("{HOSTILE}.qn") };
    report_with(&[(&name, &model), ("data.csv", &format!("x{HOSTILE},y{HOSTILE}\n1,2\n2,4\n3,7\n"))], &[&name])
}

#[test]
fn every_example_has_a_page_that_refers_to_nothing_outside() {
    for entry in fs::read_dir(root().join("models/examples")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "qn") {
            let page = report_with(&[], &[path.to_str().unwrap()]);
            assert!(page.contains(">converged</strong>") && page.contains("default-src 'none'"), "{path:?}");
            assert!(line(plot(&page, "Distance from the final objective")).len() > 1, "{path:?}");
            for reference in ["://", "src=", "href=", "url(", "@import", "<link", "<script"] {
                assert!(!page.contains(reference), "{reference} in the page for {path:?}");
            }
        }
    }
}

#[test]
fn names_from_files_stay_text() {
    let page = hostile_page();
    assert!(!page.contains("<img") && !page.contains("<script"));
    let fit = plot(&page, "Data and fitted curve");
    assert!(fit.contains("x&lt;img src=x") && fit.contains("y&lt;img src=x"));
    assert!(page.contains("# &lt;/pre&gt;&lt;script&gt;"));
}

#[test]
fn the_curve_follows_the_model_between_the_data() {
    let data = "param t = [2, -2, 0]\nparam y = [4, 4, 0]\nvar a = 3, c\n";
    for fit in ["fit y ~ a*t^2 + c", "let m = a*t^2 + c\nfit y ~ m", "let m(u) = a*u^2 + c\nfit y ~ m(t) sigma 0.1"] {
        let page = report(&format!("{data}{fit}"), &[]);
        let picture = plot(&page, "Data and fitted curve");
        let (points, curve) = (markers(picture, 3), line(picture));
        let ([right, top], [middle, bottom]) = (points[0], points[2]);
        let parabola = |x: f64| bottom + (top - bottom) * ((x - middle) / (right - middle)).powi(2);
        assert!(curve.len() > 100 && curve.iter().all(|&[x, y]| (y - parabola(x)).abs() < 5.0), "{fit}");
    }
}

#[test]
fn groups_and_several_fits_get_a_curve_and_a_band_each() {
    let table = "g,t,y\nlow,1,1.1\nlow,2,1.9\nlow,3,3.2\nhigh,1,3\nhigh,2,6.3\nhigh,3,8.9\n";
    let model = "data d = 't.csv'; var a[levels(d.g)], c; fit d.y ~ a[d.g]*d.t; fit d.t ~ c*d.y where d.g == 'low'";
    let page = report_with(&[("t.csv", table), ("m.qn", model)], &["m.qn"]);
    let [groups, other] = ["Fit 1: d.y", "Fit 2: d.t where"]
        .map(|heading| plot(between(&page, heading, "</section>"), "Data and fitted curve"));
    assert!(groups.contains("\nlow\n") && groups.contains("\nhigh\n") && other.contains("95% band"), "{groups}");
    assert_eq!([groups, other].map(|plot| plot.matches("<polygon").count()), [2, 1]);
}

#[test]
fn the_band_of_a_line_is_as_wide_as_the_textbook_says() {
    // The fit is y = t with a residual variance of 2, so at t = 2 the half-width is t(2)·√(2·(1/4 + 4/10)).
    let page = report("param t = [-2, -1, 1, 2]; var a, b; fit [-1, -2, 0, 3] ~ a + b*t", &[]);
    let picture = plot(&page, "Data and fitted curve");
    let (points, outline) = (markers(picture, 4), between(between(picture, "<polygon", "/>"), "points=\"", "\""));
    let corners = outline.split_whitespace().map(|pair| pair.split_once(',').unwrap());
    let top = corners.map(|(_, y)| y.parse::<f64>().unwrap()).fold(f64::INFINITY, f64::min);
    let height = 3.0 * (points[2][1] - top) / (points[2][1] - points[3][1]);
    assert!((height - 2.0 - 4.302_653 * 1.3f64.sqrt()).abs() < 0.05, "{height}");
}

#[test]
fn doses_over_decades_get_a_log_axis() {
    let page = report("param c = [0.01, 0.1, 1, 10, 100]\nvar k = 2\nfit [0, 0.1, 0.5, 0.9, 1] ~ c/(c + k)", &[]);
    let gaps: Vec<f64> = markers(plot(&page, "Residuals"), 5).windows(2).map(|pair| pair[1][0] - pair[0][0]).collect();
    assert!(gaps.iter().all(|gap| (gap - gaps[0]).abs() <= 1.0), "{gaps:?}");
}

#[test]
fn without_one_abscissa_observed_is_plotted_against_predicted() {
    for model in [
        "param u = [1, 2, 3]\nparam v = [1, 0, 2]\nvar a\nvar b\nfit [2, 2, 6] ~ a*u + b*v",
        "var a\nfit [2, 2, 6] ~ a",
        "var a[1..2]\nfit [[1, 2], [3, 5]] ~ [[1, 2], [3, 4]]*a[1] + a[2]",
    ] {
        assert_eq!(markers(plot(&report(model, &[]), "Observed against predicted"), 3).len(), 3);
    }
}

#[test]
fn a_large_fit_is_thinned_and_keeps_its_outlier() {
    let model = "param t[i in 1..100000] = i/1e5\nparam y[i in 1..100000] = if i == 54321 then 9 else sin(i^2)\n\
                 var a\nfit y ~ a*t sigma 0.7";
    let page = report(model, &[]);
    let mut heights: Vec<f64> = markers(plot(&page, "Residuals"), usize::MAX).iter().map(|point| point[1]).collect();
    // The last is the legend's. Heights run downwards.
    heights.pop();
    heights.sort_by(f64::total_cmp);
    let (gap, band) = (heights[1] - heights[0], heights[heights.len() - 1] - heights[1]);
    assert!((gap / band - 4.0).abs() < 0.3, "{gap} above a band of {band}");
}

#[test]
fn the_map_stays_within_bounds_and_shades_what_is_undefined() {
    let objective = "minimize (x - 0.02)^2 + (y - 1)^2 + sqrt(x)^3";
    assert!(plot(&report(&format!("var x = 2\nvar y\n{objective}"), &[]), "Contour map").contains("not finite"));
    let bounded = report(&format!("var x = 2 in [0, 3]\nvar y\n{objective}"), &[]);
    assert!(!plot(&bounded, "Contour map").contains("not finite"));
}

#[test]
fn many_starts_show_each_maximum() {
    let page = report("var x = 1 in [-2, 2]\nvar y = 1\nmaximize x/4 - (x^2 - 1)^2 - y^2", &["--multistart", "30"]);
    assert!(page.contains("Distinct maxima found: 2") && page.contains("The objective is higher"));
    assert!(plot(&page, "Contour map").contains("other maxima"));
    let best = line(plot(&page, "Norm of the projected gradient"));
    assert!(best.is_sorted_by_key(|corner| corner[0]), "{best:?}");
}

#[test]
fn awkward_runs_have_pages() {
    for (model, flags, phrase) in [
        ("var x\nvar y\nminimize x + y", &[][..], ">unbounded<"),
        ("var x\nvar y\nminimize x^2 + y^2", &[], "No step was taken"),
        ("var x = 1\nvar y\nminimize x^2 + y^2", &["--fix", "y=1"], "a variable is fixed"),
        ("var x = 1e300\nvar y = -1e300\nminimize (x/1e300)^2 + (y/1e300)^2", &[], "Contour map"),
        ("var x = 9\nvar y = 9\nminimize x^2 + y^2 + 99*sin(1e4*x*y)", &["--multistart", "5"], "Contour map"),
        ("var x[i in 1..50000] = sin(i)\nminimize sumsq(x - 1)", &["--max-iter", "1"], "Entries of x"),
    ] {
        assert!(report(model, flags).contains(phrase), "{model}");
    }
}

#[test]
fn a_page_never_costs_the_model_or_the_result() {
    let (folder, model) = (tempfile::tempdir().unwrap(), "var x\nminimize (x - 3)^2");
    fs::write(folder.path().join("m.qn"), model).unwrap();
    run_in(folder.path(), &["m.qn", "--report", "m.qn"]).assert_refused(&["would overwrite"]);
    assert_eq!(fs::read_to_string(folder.path().join("m.qn")).unwrap(), model);
    run_in(folder.path(), &["m.qn", "--report", "absent/out.html"]).assert_refused(&["create the folder"]);
    if cfg!(target_os = "linux") {
        let run = run_in(folder.path(), &["m.qn", "--json", "--report", "/dev/full"]);
        run.assert_refused(&["cannot write"]);
        assert!((number(&run.json()["variables"]["x"]) - 3.0).abs() < 1e-9);
    }
}

fn browser() -> Option<PathBuf> {
    let on_path = || {
        let path = std::env::var_os("PATH")?;
        let names = ["chromium", "chromium-browser", "google-chrome"];
        std::env::split_paths(&path).flat_map(|folder| names.map(|name| folder.join(name))).find(|file| file.is_file())
    };
    std::env::var_os("QNSOLVE_BROWSER").filter(|name| !name.is_empty()).map(PathBuf::from).or_else(on_path)
}

/// A file that this process made has it as its owner.
#[cfg(unix)]
fn is_root(own_file: &Path) -> bool {
    std::os::unix::fs::MetadataExt::uid(&own_file.metadata().unwrap()) == 0
}

#[cfg(not(unix))]
fn is_root(_: &Path) -> bool {
    false
}

/// What `report_probe.html` sees of each page, in a frame of the given width.
fn rendered(browser: &Path, pages: &[(&str, u32)], dark: bool) -> Vec<Value> {
    let folder = tempfile::tempdir().unwrap();
    let frame = |(page, width): &(&str, u32)| {
        let quoted = page.replace('&', "&amp;").replace('"', "&quot;");
        format!("<iframe width={width} srcdoc=\"{quoted}\"></iframe>")
    };
    let probe = folder.path().join("probe.html");
    fs::write(&probe, include_str!("report_probe.html").to_string() + &pages.iter().map(frame).collect::<String>())
        .unwrap();
    let mut command = Command::new(browser);
    command
        .args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"])
        .args(["--disable-background-networking", "--disable-component-update", "--timeout=60000", "--dump-dom"])
        .arg(format!("--blink-settings=preferredColorScheme={}", u8::from(!dark)))
        .arg(format!("--user-data-dir={}", folder.path().join("profile").display()))
        .args(is_root(&probe).then_some("--no-sandbox"))
        .arg(&probe);
    let run = finish(&mut command, b"");
    assert!(run.stdout.contains("<output>"), "{} rendered nothing:\n{}", browser.display(), run.stderr);
    let text = between(&run.stdout, "<output>", "</output>");
    serde_json::from_str(&text.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")).unwrap()
}

/// Relative luminance as WCAG defines it, with the 0.05 that its contrast ratio adds.
fn luminance(colour: &Value) -> f64 {
    let linear = |part: f64| if part <= 0.04045 { part / 12.92 } else { ((part + 0.055) / 1.055).powf(2.4) };
    let weighted = numbers(colour).into_iter().zip([0.2126, 0.7152, 0.0722]);
    weighted.map(|(part, weight)| weight * linear(part / 255.0)).sum::<f64>() + 0.05
}

#[test]
fn a_browser_renders_the_page_in_light_and_dark() {
    let Some(browser) = browser() else {
        // Past the test harness, which would hide `eprintln!`.
        let notice = b"skipped the browser test: install Chromium, or name it in QNSOLVE_BROWSER\n";
        return std::io::Write::write_all(&mut std::io::stderr(), notice).unwrap();
    };
    let (decay, hostile) = (report_with(&[], &["examples/decay"]), hostile_page());
    for dark in [false, true] {
        let views = rendered(&browser, &[(&decay, 1200), (&decay, 360), (&hostile, 360)], dark);
        for view in &views {
            let card = luminance(&view["card"]);
            assert_eq!(card < 0.5, dark, "{view}");
            for ink in view["inks"].as_array().unwrap().iter().map(luminance) {
                assert!(ink.max(card) / ink.min(card) >= 4.5, "{view}");
            }
            assert_eq!(view["verdict"], "converged");
            assert_eq!(view["plotWidths"].as_array().unwrap().len(), 5);
            assert!(numbers(&view["plotWidths"]).iter().all(|&width| width > 280.0), "{view}");
            assert!(["overflow", "clippedLabels", "foreignElements"].iter().all(|key| view[key] == 0), "{view}");
        }
        // The example has 25 rows, and the legend has one marker.
        assert_eq!(views[0]["markers"], 26);
        assert_eq!(views[0]["parameters"], serde_json::json!(["amplitude", "rate"]));
        assert!(views[2]["labels"].as_array().unwrap().contains(&format!("x{HOSTILE}").into()), "{}", views[2]);
    }
}
