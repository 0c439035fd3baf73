//! Collects what the walker finds into a [`Dissection`].

use std::borrow::Cow;

use super::model::{Format, Spec};
use super::walk::{Concern, Sink};
use super::{Dissection, Field, Item, Meaning, Message, Remark, RemarkKind, Value};

impl<'a> From<Item<'a>> for Field<'a> {
    fn from(item: Item<'a>) -> Self {
        let spec: &'a Spec = item.spec;
        let numbered = |text: &'a str, separator| {
            if item.index.numbers().is_empty() {
                return Cow::Borrowed(text);
            }
            let mut numbered = String::with_capacity(text.len() + 8);
            numbered.push_str(text);
            item.index.push_to(&mut numbered, separator);
            Cow::Owned(numbered)
        };
        Self {
            id: numbered(&spec.id, '_'),
            label: numbered(&spec.label, ' '),
            value: item.value(),
            unit: spec.unit.as_deref(),
            span: item.span.0..item.span.1,
            depth: item.depth,
            varies: spec.varies,
            meaning: spec.meaning,
            hex: spec.format == Format::Hex,
            decimals: item.decimals(),
        }
    }
}

impl<'a> Sink<'a> for Dissection<'a> {
    fn item(&mut self, item: Item<'a>) {
        self.fields.push(item.into());
    }

    fn concern(&mut self, concern: Concern<'a>) {
        let remark = Remark { kind: concern.kind(), text: concern.to_string() };
        if self.remarks.last() != Some(&remark) {
            self.remarks.push(remark);
        }
    }
}

/// Gives each group the span of its fields.
fn stretch_groups(fields: &mut [Field<'_>]) {
    for at in 0..fields.len() {
        if let [group, behind @ ..] = &mut fields[at..]
            && group.value == Value::Group
        {
            let inside = behind.iter().take_while(|field| field.depth > group.depth);
            group.span.end = inside.fold(group.span.end, |end, field| end.max(field.span.end));
        }
    }
}

/// Keeps only what the diagnosis looks at.
struct Highlights<'a>(Dissection<'a>);

impl<'a> Sink<'a> for Highlights<'a> {
    const BRIEF: bool = true;

    fn item(&mut self, item: Item<'a>) {
        if item.spec.meaning != Meaning::Plain {
            self.0.fields.push(Field { depth: 0, ..item.into() });
        }
    }

    fn concern(&mut self, concern: Concern<'a>) {
        if concern.kind() != RemarkKind::Note {
            self.0.concern(concern);
        }
    }
}

impl<'a> Message<'a> {
    pub fn dissect(&self) -> Dissection<'a> {
        let mut dissection = Dissection { fields: Vec::with_capacity(8), remarks: Vec::new() };
        self.walk(&mut dissection);
        stretch_groups(&mut dissection.fields);
        dissection
    }

    /// The fields with a [`Meaning`] beyond the envelope, and the refusals and alarms. Most frames have none.
    pub fn highlights(&self) -> Dissection<'a> {
        let mut highlights = Highlights(Dissection::default());
        self.walk(&mut highlights);
        highlights.0
    }
}
