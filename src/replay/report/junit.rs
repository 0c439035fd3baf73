//! For a CI server.

use std::fmt::Display;
use std::io::{self, BufWriter, Seek, Write};

use anyhow::Result;
use tempfile::SpooledTempFile;

use super::{Ending, Group, Tally, Writer};
use crate::line::text::Printable;
use crate::replay::compare::{ComparedExchange, Verdict};

/// Beyond this size the cases wait in a temporary file.
const IN_MEMORY: usize = 8 << 20;

pub struct Junit {
    title: String,
    /// The counts come first in the document, and are known last.
    cases: BufWriter<SpooledTempFile>,
}

/// XML 1.0 cannot hold control characters, U+FFFE or U+FFFF, not even as references.
fn escaped(text: impl Display) -> String {
    let printable = Printable(&text.to_string()).to_string().replace(['\u{FFFE}', '\u{FFFF}'], "\u{FFFD}");
    html_escape::encode_double_quoted_attribute(&printable).into_owned()
}

impl Junit {
    pub fn new(title: &str) -> Self {
        Self { title: escaped(title), cases: BufWriter::new(SpooledTempFile::new(IN_MEMORY)) }
    }

    fn case(&mut self, name: impl Display, content: &str) -> io::Result<()> {
        writeln!(
            self.cases,
            r#"    <testcase classname="{}" name="{}">{content}</testcase>"#,
            self.title,
            escaped(name)
        )
    }
}

impl Writer for Junit {
    fn judgement(&mut self, _out: &mut dyn Write, judgement: &ComparedExchange) -> Result<()> {
        let lines: Vec<String> = judgement.lines().map(escaped).collect();
        let content = match (judgement.verdict, lines.first()) {
            (Verdict::Skipped, _) => {
                r#"<skipped message="the recorded exchange is damaged or incomplete, or was not sent"/>"#.into()
            }
            (verdict, Some(first)) => {
                format!(r#"<failure type="{}" message="{first}">{}</failure>"#, verdict.as_str(), lines.join("\n"))
            }
            (_, None) => String::new(),
        };
        Ok(self.case(judgement, &content)?)
    }

    fn finish(&mut self, out: &mut dyn Write, tally: &Tally, _groups: &[Group], ending: &Ending) -> Result<()> {
        if let Some(reason) = &ending.cut_short {
            self.case("the run gets to its end", &format!(r#"<error message="{}"/>"#, escaped(reason)))?;
        }
        let errors = u64::from(ending.cut_short.is_some());
        let counts =
            format!(r#"tests="{}" failures="{}" errors="{errors}""#, tally.total() + errors, tally.differences());
        writeln!(out, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {counts}>")?;
        writeln!(out, r#"  <testsuite name="{}" {counts} skipped="{}">"#, self.title, tally.of(Verdict::Skipped))?;
        self.cases.rewind()?;
        io::copy(self.cases.get_mut(), out)?;
        Ok(writeln!(out, "  </testsuite>\n</testsuites>")?)
    }
}
