//! The samples in `captures/`. A file put there is a test; `BUSTAP_REWRITE=1` writes what it should decode to.

use std::fs;
use std::path::{Path, PathBuf};

use crate::common::{bustap, project_file, run};

fn samples() -> Vec<PathBuf> {
    let files = fs::read_dir(project_file("captures")).expect("lists").map(|entry| entry.expect("lists").path());
    let is_sample =
        |path: &PathBuf| path.extension().is_some_and(|extension| extension != "md" && extension != "jsonl");
    let samples: Vec<_> = files.filter(is_sample).collect();
    assert!(samples.len() >= 5, "{samples:?}");
    samples
}

/// The first line in which a sample's output is not as expected.
fn mismatch(sample: &Path) -> Option<String> {
    let decoded = run(bustap().arg("decode").arg(sample).args(["--format", "json"])).ok();
    let expected_file = sample.with_extension("jsonl");
    if std::env::var_os("BUSTAP_REWRITE").is_some() {
        fs::write(&expected_file, &decoded).expect("writes");
    }
    let expected = fs::read_to_string(&expected_file).unwrap_or_default();
    let mut pairs = expected.lines().chain(["(the end)"]).zip(decoded.lines().chain(["(the end)"]));
    let (expected, decoded) = pairs.find(|(expected, decoded)| expected != decoded)?;
    Some(format!("{}\n  expected {expected}\n  decoded  {decoded}\n", sample.display()))
}

#[test]
fn each_decodes_to_its_expected_output() {
    let mismatches: String = samples().iter().filter_map(|sample| mismatch(sample)).collect();
    assert!(
        mismatches.is_empty(),
        "{mismatches}If the change is meant, run again with BUSTAP_REWRITE=1 and read the diff."
    );
}

#[test]
fn each_has_its_origin_in_the_readme() {
    let readme = fs::read_to_string(project_file("captures/README.md")).unwrap();
    for sample in samples() {
        assert!(readme.contains(sample.file_name().unwrap().to_str().unwrap()), "{}", sample.display());
    }
}
