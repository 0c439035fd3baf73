//! What the user said about an input.

use std::sync::Arc;

use strum::{EnumMessage, IntoStaticStr, VariantArray};

use crate::line::{Baud, CharFormat, Duration, LineSettings};
use crate::protocol::Protocol;

/// The formats that no magic number announces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumMessage, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Format {
    Raw,
    Hex,
    Trace,
    Log,
    Frames,
    Saleae,
    // These are logs too.
    Hexdump,
    Docklight,
    Jpnevulator,
    Tio,
    Socat,
    Pymodbus,
}

/// How a log writes its bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumMessage, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Radix {
    Hex,
    Decimal,
}

/// The order of day, month and year.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumMessage, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

/// The level at which a sampled line rests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumMessage, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Polarity {
    /// High, as at a UART's pins
    Normal,
    /// Low, as on RS-232
    Inverted,
}

/// Each overrules what would be worked out from the file.
#[derive(Clone, Debug, Default)]
pub struct Hints {
    pub format: Option<Format>,
    /// The line's settings tell when a read ended, in a log that stamps its beginning.
    pub baud: Option<Baud>,
    pub line: Option<CharFormat>,
    pub protocol: Option<Arc<Protocol>>,
    pub radix: Option<Radix>,
    pub date_order: Option<DateOrder>,
    /// What a log's stamps count, where they are bare numbers.
    pub time_unit: Option<Duration>,
    /// A logic analyser's channels, by name.
    pub channels: Vec<String>,
    pub polarity: Option<Polarity>,
}

impl Hints {
    pub(super) fn settings(&self) -> LineSettings {
        let defaults = self.protocol.as_ref().map_or(LineSettings::COMMON, |protocol| protocol.default_settings());
        defaults.overridden(self.baud, self.line)
    }

    /// The user wants the bytes, whatever they are.
    pub(super) fn takes_any_bytes(&self) -> bool {
        self.protocol.as_ref().is_some_and(|protocol| protocol.is_raw())
    }
}
