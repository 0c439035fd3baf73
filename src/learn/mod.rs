//! Works out an unknown bus's envelope from its raw bytes.
//!
//! A `sample` of the recording is cut roughly, in several ways (`cuts`). In each cut a checksum is looked for
//! (`locate`, `fit`), and proved on pieces that it was not fitted to. The bytes around the places where it holds give
//! the `envelope`; what still fails gives the `escapes` and further shapes (`search`). A shape that holds
//! two frames is cut at its `seams`, and its `parts` are learned anew. Without a checksum, only a cut
//! that fits nearly all is believed (`unchecked`). The result is written as a table and loaded again, so that every
//! figure, the `header` and the `commands` come from the framer that will use it.

mod best;
mod claims;
mod commands;
mod cuts;
mod direction;
mod edges;
mod envelope;
mod escapes;
mod fit;
mod header;
mod length;
mod locate;
mod parts;
mod report;
mod sample;
mod scan;
mod seams;
mod search;
mod stream;
mod table;
mod tally;
mod trial;
mod unchecked;

use std::fmt;
use std::sync::Arc;

use anyhow::Result;

use self::claims::Claim;
use self::commands::LearnedCommand;
use self::header::Trust;
pub use self::report::percent;
pub use self::sample::Sample;
use self::search::Layer;
use self::stream::ByteStream;
use self::table::Contents;
use self::tally::{entropy, share_of, tally};
use self::trial::{Coverage, TableTrial};
use crate::dissect::wire::Wire;
use crate::line::{LineSettings, share};
use crate::protocol::Protocol;

/// Fewer bytes hold too few frames.
const FEWEST_BYTES: usize = 40;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Confidence {
    /// It fits, and so might something else.
    #[default]
    Guess,
    Likely,
    /// A checksum or the line itself bears it out.
    Sure,
}

impl fmt::Display for Confidence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Guess => "guess",
            Self::Likely => "likely",
            Self::Sure => "sure",
        })
    }
}

/// Why nothing was learned.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Obstacle {
    TooShort(usize),
    Repetitive,
    /// With the share of the bytes that the UART flagged.
    LineFaults(f64),
    IdleLine,
    Noise,
    NoEnvelope {
        is_timed: bool,
    },
}

pub struct Learned {
    settings: Option<LineSettings>,
    coverage: Coverage,
    bus: Vec<Claim>,
    shapes: Vec<Vec<Claim>>,
    commands: Vec<LearnedCommand>,
}

pub enum Lesson {
    /// A built-in protocol, and the share of the bytes that are its valid frames.
    Known(Arc<Protocol>, f64),
    Learned(Box<Learned>),
    Nothing(Obstacle),
}

/// With `anew`, the built-in protocols are not considered.
pub fn learn(sample: &Sample, anew: bool) -> Result<Lesson> {
    let known = if anew { None } else { trial::known(sample)? };
    if let Some(known) = known.as_ref().filter(|known| known.understood >= 0.9) {
        return Ok(Lesson::Known(Arc::clone(&known.protocol), known.valid));
    }
    let stream = sample.stream();
    let obstacle = obstacle(sample, &stream);
    let is_hopeless = stream.len() < FEWEST_BYTES || obstacle == Obstacle::IdleLine;
    let layer = if is_hopeless && !stream.hints.iter().any(|it| it.is_break) { None } else { search::search(&stream) };
    // Bytes at a wrong baud rate repeat as frames do, so without a checksum they are not believed.
    let layer = layer.filter(|layer| layer.shapes[0].located.is_some() || !matches!(obstacle, Obstacle::LineFaults(_)));
    let learned = layer.map(|layer| Learned::new(sample, &layer)).transpose()?.filter(Learned::is_credible);
    Ok(match (known, learned) {
        // Another protocol may share a built-in one's checksum, but then not its commands.
        (Some(known), learned)
            if known.understood >= 0.5
                && learned.as_ref().is_none_or(|it| it.coverage.share() < known.valid + 0.05 || !it.has_checksum()) =>
        {
            Lesson::Known(known.protocol, known.valid)
        }
        (_, Some(learned)) => Lesson::Learned(Box::new(learned)),
        (_, None) => Lesson::Nothing(obstacle),
    })
}

/// The likeliest reason, should nothing be learned.
fn obstacle(sample: &Sample, stream: &ByteStream) -> Obstacle {
    const WINDOW: usize = 4;
    let bytes = &stream.bytes;
    // A glitch on an idle line reads as a few low bits and then ones.
    let is_glitch = |byte: &u8| (!byte).wrapping_add(1).is_power_of_two() || *byte == 0;
    let windows = tally(bytes.windows(WINDOW));
    let recurring: usize = windows.iter().take(150).filter(|window| window.1 > 2).map(|window| window.1).sum();
    match sample.faulty_share() {
        _ if bytes.len() < FEWEST_BYTES => Obstacle::TooShort(bytes.len()),
        _ if share_of(bytes, is_glitch) > 0.97 => Obstacle::IdleLine,
        faulty if faulty > 0.1 => Obstacle::LineFaults(faulty),
        _ if share(recurring, bytes.len()) > 0.9 => Obstacle::Repetitive,
        _ if bytes.len() < 200 => Obstacle::TooShort(bytes.len()),
        _ if entropy(bytes) > (bytes.len() as f64).log2().min(8.0) - 0.9 && share(recurring, bytes.len()) < 0.005 => {
            Obstacle::Noise
        }
        _ => Obstacle::NoEnvelope { is_timed: sample.is_timed() },
    }
}

impl Learned {
    fn new(sample: &Sample, layer: &Layer) -> Result<Self> {
        let mut wire =
            Wire { shapes: layer.frame_shapes(), padding: layer.padding.clone(), one_way: true, ..Wire::default() };
        let describe = |wire: &Wire, trust: Trust, trial: &TableTrial, commands| {
            let shapes = wire.shapes.iter().zip(&layer.shapes).enumerate();
            let shapes = shapes
                .map(|(place, (shape, learned))| claims::of_shape(shape, learned, trial.record(place, learned), trust));
            Self {
                settings: sample.settings(),
                coverage: trial.coverage.clone(),
                bus: claims::of_bus(wire, trust),
                shapes: shapes.collect(),
                commands,
            }
        };
        let run = |wire: &Wire, trust| {
            TableTrial::run(sample, &describe(wire, trust, &TableTrial::default(), Vec::new()).table("learned"))
        };

        let rows = run(&wire, Trust::default())?.rows;
        let trust = header::propose(&mut wire, &rows);
        let trial = run(&wire, trust)?;
        wire.broadcast = trial.broadcast();
        let has_codes = wire.shapes.iter().any(|shape| shape.code.is_some());
        let commands: Vec<_> =
            commands::describe(&trial.messages).into_iter().filter(|it| it.code.is_some() == has_codes).collect();
        let last = TableTrial::run(sample, &describe(&wire, trust, &trial, commands.clone()).table("learned"))?;
        Ok(describe(&wire, trust, &last, commands))
    }

    /// A loose envelope finds valid frames by chance, but leaves more damaged ones between them.
    fn is_credible(&self) -> bool {
        self.coverage.share() >= 0.25 && self.coverage.valid_frames > self.coverage.damaged_frames
    }

    fn has_checksum(&self) -> bool {
        self.shapes[0].iter().any(|claim| claim.part == "Checksum" && !claim.keys.is_empty())
    }

    /// `name` is a valid name for a protocol.
    pub fn table(&self, name: &str) -> String {
        let heading = [
            format!("Written by `bustap learn`. {}", self.verdict()),
            "Each part is sure, likely or a guess. Correct the guesses, and name the commands and fields as you come to \
             understand them. Places count from 0, without a preamble and with escapes undone."
                .to_owned(),
        ];
        let Self { settings, bus, shapes, commands, .. } = self;
        Contents { name, heading: &heading, settings: *settings, bus, shapes, commands }.toml()
    }
}
