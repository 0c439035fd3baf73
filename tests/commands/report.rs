use serde_json::{Value, json};

use crate::common::{bustap, run, run_with_input};

/// Sensor 7207 answers, and 7208 never does.
fn trace() -> String {
    let round = |at: u32| format!("{at}.010 1C 27 10 53\n{at}.017 1C 27 01 BB\n{at}.030 1C 28 10 54\n");
    format!("# line 19200 8N1\n{}", (0..8).map(round).collect::<String>())
}

fn report(options: &[&str], input: &str) -> crate::common::Ran {
    run_with_input(bustap().args(["report", "-"]).args(options), input)
}

#[test]
fn json_names_the_device_the_evidence_and_what_to_check() {
    let found: Value = serde_json::from_str(&report(&["--format", "json"], &trace()).ok()).unwrap();
    let finding = &found["findings"][0];
    assert_eq!(
        (&found["protocol"], &finding["kind"], &finding["severity"]),
        (&json!("cpxb"), &json!("silent-device"), &json!("error"))
    );
    // The last request may yet be answered.
    assert_eq!(
        (&finding["address"], &finding["count"], &finding["frames"]),
        (&json!(7208), &json!(7), &json!([2, 5, 8, 11, 14, 17, 20]))
    );
    assert!(finding["check"].as_str().unwrap().contains("power"));
    let device = &found["devices"][0];
    assert_eq!(
        (&device["address"], &device["replies"], &device["latency_ms"]["median"]),
        (&json!(7207), &json!(8), &json!(4.9))
    );
    assert_eq!(found["buses"][0]["cycle_ms"], json!(1000.0));
}

#[test]
fn text_begins_with_the_verdict() {
    let text = report(&[], &trace()).ok();
    assert!(text.starts_with("1 error found.\n\nerror    Sensor 7208 never answers"), "{text}");
}

#[test]
fn fail_on_makes_it_a_check() {
    let healthy = trace().lines().filter(|line| !line.contains("1C 28")).collect::<Vec<_>>().join("\n");
    assert_eq!([&trace(), &healthy].map(|input| report(&["--fail-on", "warning"], input).code), [Some(1), Some(0)]);
}

#[test]
fn the_page_stands_alone_and_text_from_the_bus_stays_text() {
    // A sign is told to show <hr>.
    let page = report(&["--format", "html"], &(trace() + "9.0 01 40 04 3C 68 72 3E 99\n9.01 01\n")).ok();
    let options = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
    let document = roxmltree::Document::parse_with_options(&page, options).unwrap();
    let count = |tag| document.descendants().filter(|node| node.has_tag_name(tag)).count();
    assert_eq!(["hr", "script", "link", "img", "svg", "tr"].map(count), [0, 0, 0, 0, 4, 4]);
    assert!(document.descendants().any(|node| node.text().is_some_and(|text| text.contains("<hr>"))));
    assert!(page.find("1 error found").unwrap() < page.find("<table").unwrap());
}

#[test]
fn a_file_is_replaced_only_when_asked() {
    let folder = tempfile::tempdir().unwrap();
    let (input, page) = (folder.path().join("site.trace"), folder.path().join("site.html"));
    std::fs::write(&input, trace()).unwrap();
    std::fs::write(&page, "mine").unwrap();
    let write = |to, force: &[&str]| run(bustap().arg("report").arg(&input).arg("-o").arg(to).args(force));
    assert!(write(&page, &[]).refused().contains("--force") && std::fs::read_to_string(&page).unwrap() == "mine");
    assert!(write(&input, &["--force"]).refused().contains("also the input"));
    write(&page, &["--force"]).ok();
    assert!(std::fs::read_to_string(&page).unwrap().starts_with("<!DOCTYPE html>"));
}

#[test]
fn the_page_shows_names_evidence_and_chosen_values() {
    let folder = tempfile::tempdir().unwrap();
    let names = folder.path().join("names.csv");
    std::fs::write(&names, "7208,Bay <b>\n").unwrap();
    let options =
        ["-f", "html", "--site", "Mill & Co", "--note", "Level 2", "--plot", "bay", "--names", names.to_str().unwrap()];
    let page = report(&options, &trace()).ok();
    for part in [
        "Mill &amp; Co",
        "<p>Level 2</p>",
        "Sensor 7208 (Bay &lt;b&gt;) never answers",
        "<mark>1C</mark> <mark>28</mark> 10 54",
        "1C 27 01 BB",
        "<b>sensor 7207: Bay",
    ] {
        assert!(page.contains(part), "{part} is not in {page}");
    }
}

#[test]
fn marks_and_findings_go_by_the_clock_in_every_format() {
    let answered = |at: u32| format!("{at}.010 1C 27 10 53\n{at}.017 1C 27 01 BB\n{at}.030 1C 28 10 54\n");
    let rounds =
        (0..40).map(|at| answered(at) + &if at < 20 { format!("{at}.037 1C 28 01 BA\n") } else { String::new() });
    let input = format!(
        "# line 19200 8N1\n# started 2026-03-14T03:11:47Z\n{}# at 40.5 mark \"door shut\"\n",
        rounds.collect::<String>()
    );
    for format in ["text", "json", "html"] {
        let output = report(&["--format", format], &input).ok();
        assert!(["at 03:12:07", "door shut", "03:12:27"].iter().all(|part| output.contains(part)), "{output}");
    }
}

#[test]
fn an_extension_that_we_do_not_write_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("site.pdf");
    assert!(report(&["-o", path.to_str().unwrap()], &trace()).refused().contains(".html") && !path.exists());
}

#[test]
fn no_command_writes_a_document() {
    let (folder, sample) = (tempfile::tempdir().unwrap(), crate::common::project_file("captures/cpxb.trace"));
    let sample = sample.to_str().unwrap();
    let commands: [&[&str]; 4] = [
        &["learn", sample, "-o"],
        &["export", sample, "--format", "pcap", "-o"],
        &["demo", "--duration", "1s", "-w"],
        &["simulate", "cpxb", "--truth"],
    ];
    for words in commands {
        let told = crate::common::run(bustap().args(words).arg("x.pdf").current_dir(&folder)).refused();
        assert!(told.contains("cannot write x.pdf") && !folder.path().join("x.pdf").exists(), "{told}");
    }
}
