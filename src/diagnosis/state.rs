//! What a device is and what it last said, kept as the frames that said it.

use crate::dissect::{Dissection, Field, Meaning, Value};
use crate::protocol::{Figure, FigureValue, Frame, Role};

const MOST_FRAMES: usize = 12;
const MOST_ENTRIES: usize = 32;

/// One value of a device's last known state.
#[derive(Clone, Debug)]
pub struct Entry {
    pub id: String,
    pub label: String,
    /// With its unit.
    pub text: String,
    pub value: serde_json::Value,
}

impl From<Figure> for Entry {
    fn from(Figure { id, label, value }: Figure) -> Self {
        let (text, value) = match value {
            FigureValue::Count(count) => (count.to_string(), count.into()),
            FigureValue::Duration(duration) => (duration.to_string(), duration.millis().into()),
        };
        Self { id: id.into(), label: label.into(), text, value }
    }
}

#[derive(Default)]
pub struct State {
    pub model: Option<String>,
    pub firmware: Option<String>,
    pub occupied: Option<bool>,
    /// The latest frame of each kind that tells of the state, the newest last. They are read only when asked for.
    frames: Vec<Frame>,
}

/// Whether a frame has anything for [`State::keep`].
pub fn tells_state(dissection: &Dissection) -> bool {
    dissection.fields.iter().any(|field| matches!(field.meaning, Meaning::State | Meaning::Occupancy))
}

impl State {
    pub fn identify(&mut self, dissection: &Dissection) {
        for field in &dissection.fields {
            match (field.meaning, &field.value) {
                (Meaning::Model, _) => self.model = Some(field.to_string()),
                (Meaning::Firmware, _) => self.firmware = Some(field.to_string()),
                (Meaning::Occupancy, Value::Label(_, number) | Value::Integer(number)) => {
                    self.occupied = Some(*number != 0);
                }
                _ => {}
            }
        }
    }

    pub fn keep(&mut self, frame: Frame) {
        fn asked(frame: &Frame) -> Option<&[u8]> {
            frame.request.as_ref().map(|request| &request.bytes[..])
        }
        let superseded = self.frames.iter().position(|old| {
            (old.role, old.code) == (frame.role, frame.code) && (old.role != Role::Reply || asked(old) == asked(&frame))
        });
        if let Some(at) = superseded.or((self.frames.len() == MOST_FRAMES).then_some(0)) {
            self.frames.remove(at);
        }
        self.frames.push(frame);
    }

    /// The newest value of each field, the newest frame's first.
    pub fn entries(&self) -> Vec<Entry> {
        let mut entries: Vec<Entry> = Vec::new();
        let said: Vec<_> =
            self.frames.iter().filter(|frame| frame.role != Role::Request).map(Frame::highlights).collect();
        // A reading is what the device says it is, whatever a master has tried to write there.
        let is_reading =
            |field: &Field| field.varies && said.iter().flat_map(|it| &it.fields).any(|it| it.id == field.id);
        for frame in self.frames.iter().rev() {
            let mut dissection = frame.highlights();
            dissection.fields.retain(|field| frame.role != Role::Request || !is_reading(field));
            for field in
                dissection.fields.iter().filter(|field| matches!(field.meaning, Meaning::State | Meaning::Occupancy))
            {
                if entries.len() < MOST_ENTRIES
                    && field.value != Value::Group
                    && entries.iter().all(|entry| entry.id != field.id)
                {
                    let value = serde_json::to_value(&field.value).unwrap_or_default();
                    entries.push(Entry {
                        id: field.id.to_string(),
                        label: field.label.to_string(),
                        text: field.to_string(),
                        value,
                    });
                }
            }
        }
        entries
    }
}
