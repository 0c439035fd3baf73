//! For a script: one object, written without holding its list.

use std::io::Write;

use anyhow::Result;
use serde_json::{Value as Json, json};

use super::{Ending, Group, Tally, Writer};
use crate::export;
use crate::line::Duration;
use crate::line::text::Hex;
use crate::protocol::Code;
use crate::replay::Accuracy;
use crate::replay::compare::{Change, ComparedExchange, Difference, Piece, Verdict};

const OPENING: &str = "{\"exchanges\":[";

#[derive(Default)]
pub struct JsonObject {
    begun: bool,
}

fn write_guarded(out: &mut dyn Write, value: &Json) -> Result<()> {
    let mut text = Vec::new();
    export::json::write(&mut text, value)?;
    Ok(out.write_all(&text)?)
}

fn without_nulls(mut object: Json) -> Json {
    if let Json::Object(entries) = &mut object {
        entries.retain(|_, value| !value.is_null());
    }
    object
}

fn difference(difference: &Difference) -> Json {
    let kind = difference.verdict().as_str();
    let millis = |duration: &Duration| (duration.millis() * 1e3).round() / 1e3;
    let changed = |Change { role, field, unit, old, new }: &Change, refused: Option<bool>| json!({"kind": kind, "what": role.as_str(), "field": field, "old": old.value, "new": new.value, "unit": unit, "refused": refused});
    without_nulls(match difference {
        Difference::Changed(change) => changed(change, None),
        Difference::Refused(change) => changed(change, Some(true)),
        Difference::NoLongerRefused(change) => changed(change, Some(false)),
        Difference::Missing(piece) | Difference::New(piece) => match piece {
            Piece::Exchange => json!({"kind": kind, "what": "exchange"}),
            Piece::Reply(bytes) => json!({"kind": kind, "what": "reply", "hex": Hex(bytes).to_string()}),
            Piece::Readings => json!({"kind": kind, "what": "readings"}),
        },
        Difference::Damaged { role, status, bytes } => {
            json!({"kind": kind, "what": role.as_str(), "status": status, "hex": Hex(bytes).to_string()})
        }
        Difference::Slower { old, new } => {
            json!({"kind": kind, "what": "reply", "old": millis(old), "new": millis(new), "unit": "ms"})
        }
    })
}

pub fn timing_json(accuracy: &Accuracy) -> Json {
    let micros = |duration: Duration| duration.nanos() as f64 / 1e3;
    json!({
        "frames": accuracy.frames(),
        "held_up": accuracy.held_up,
        "median_error_us": micros(accuracy.percentile(50)),
        "p99_error_us": micros(accuracy.percentile(99)),
        "worst_error_us": micros(accuracy.worst()),
    })
}

fn entry(judgement: &ComparedExchange) -> Json {
    let request = &judgement.request;
    let code = request.code.map(|code| match code {
        Code::Number(number) => json!(number),
        Code::Chars(_) => json!(code.to_string()),
    });
    without_nulls(json!({
        "verdict": judgement.verdict.as_str(),
        "index": judgement.old_index.map(|index| index.0),
        "new_index": judgement.new_index.map(|index| index.0),
        "time": (request.timing.start.seconds() * 1e6).round() / 1e6,
        "address": request.address.map(|address| address.number),
        "code": code,
        "name": request.name(),
        "hex": Hex(&request.bytes).to_string(),
        "differences": judgement.differences.iter().map(difference).collect::<Json>(),
    }))
}

impl Writer for JsonObject {
    fn judgement(&mut self, out: &mut dyn Write, judgement: &ComparedExchange) -> Result<()> {
        let before = if std::mem::replace(&mut self.begun, true) { "," } else { OPENING };
        writeln!(out, "{before}")?;
        write_guarded(out, &entry(judgement))
    }

    fn finish(&mut self, out: &mut dyn Write, tally: &Tally, groups: &[Group], ending: &Ending) -> Result<()> {
        let counts = Verdict::ALL.map(|verdict| (verdict.as_str(), tally.of(verdict)));
        let summary: Json = [("exchanges", tally.total())].into_iter().chain(counts).collect();
        write!(out, "{}],\"summary\":{summary}", if self.begun { "\n" } else { OPENING })?;
        let group = |group: &Group| {
            let mut first = entry(&group.first);
            (first["count"], first["other_values"]) = (group.count.into(), group.has_other_values.into());
            first
        };
        write!(out, ",\"groups\":")?;
        write_guarded(out, &groups.iter().map(group).collect())?;
        if let Some(accuracy) = ending.accuracy {
            write!(out, ",\"timing\":{}", timing_json(accuracy))?;
        }
        if let Some(reason) = &ending.cut_short {
            write!(out, ",\"cut_short\":")?;
            write_guarded(out, &json!(reason))?;
        }
        Ok(writeln!(out, "}}")?)
    }
}
