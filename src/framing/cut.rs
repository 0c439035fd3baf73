//! Turns a settled candidate into a frame, with the verdict on its envelope and on its timing.

use std::ops::Range;
use std::sync::Arc;

use super::window::Window;
use crate::line::{PortId, Time};
use crate::protocol::grammar::{Bits, Candidate, Flaw, Grammar, Quality};
use crate::protocol::{Frame, Note, Protocol, Role, Status, Timing, TimingRules};

/// A frame that is not yet paired or numbered.
pub struct Cut {
    pub frame: Frame,
    /// It answers the latest request.
    pub paired: bool,
    pub gain: Bits,
}

/// Gives the frame its role, device and status. Notes on the envelope come before all others.
#[inline]
fn label(frame: &mut Frame, candidate: &Candidate, grammar: Option<&dyn Grammar>) {
    (frame.role, frame.address, frame.code) = (candidate.role, candidate.address, candidate.code);
    frame.expects_reply = candidate.expects_reply;
    let expected_length = || {
        let len = u32::try_from(candidate.full_len).ok();
        len.filter(|&len| len < u32::MAX && !candidate.open_ended).map(Note::ExpectedLength)
    };
    let (status, note) = match (candidate.quality, grammar) {
        (Quality::Certain | Quality::Valid, _) => return frame.status = Status::Ok,
        (Quality::Noise, _) | (_, None) => (Status::Noise, None),
        _ if candidate.len < candidate.full_len => (Status::Truncated, expected_length()),
        _ if candidate.len > candidate.full_len => (Status::Malformed, expected_length()),
        (_, Some(grammar)) => match grammar.flaw(&frame.bytes, candidate) {
            Flaw::Checksum(expected) => (Status::BadChecksum, Some(Note::ExpectedChecksum(expected))),
            Flaw::Envelope => (Status::Malformed, Some(Note::BadEnvelope)),
        },
    };
    frame.status = status;
    if let Some(note) = note {
        frame.notes.insert(0, note);
    }
}

impl Cut {
    pub fn read_as(&mut self, candidate: &Candidate, grammar: Option<&dyn Grammar>) {
        (self.paired, self.gain) = (candidate.paired, candidate.gain);
        label(&mut self.frame, candidate, grammar);
    }

    /// Keeps the first `len` bytes, and gives the rest as noise.
    pub fn split_off(&mut self, len: usize) -> Self {
        let first = &mut self.frame;
        let boundary = first.timing.end.min(first.timing.start + first.timing.settings.char_time() * len as i64);
        let frame = Frame {
            port: first.port,
            direction: first.direction,
            offset: first.offset + len as u64,
            timing: Timing { start: boundary, ..first.timing },
            status: Status::Noise,
            ..Frame::new(&first.protocol, Role::Noise, &first.bytes[len..])
        };
        first.bytes.truncate(len);
        first.timing.end = boundary;
        Self { frame, paired: false, gain: 0.0 }
    }
}

/// Makes the frames of one wire.
pub struct Cutter {
    protocol: Arc<Protocol>,
    port: PortId,
    pub rules: TimingRules,
    /// Frames may open with a break.
    pub has_breaks: bool,
    previous_end: Time,
    /// The end of the last frame that was not noise.
    previous_frame_end: Option<Time>,
}

impl Cutter {
    pub fn new(protocol: &Arc<Protocol>, port: PortId, window: &Window) -> Self {
        let rules = protocol.timing(window.settings);
        let has_breaks = protocol.wire().is_some_and(|wire| wire.has_breaks());
        Self {
            protocol: Arc::clone(protocol),
            port,
            rules,
            has_breaks,
            previous_end: Time::ZERO,
            previous_frame_end: None,
        }
    }

    pub fn protocol(&self) -> &Arc<Protocol> {
        &self.protocol
    }

    /// Gives a new frame, which holds the candidate's bytes from `at` on, all else that is known of it.
    #[inline]
    pub fn complete(
        &mut self,
        frame: &mut Frame,
        window: &mut Window,
        at: usize,
        candidate: &Candidate,
        grammar: Option<&dyn Grammar>,
    ) {
        let range = at..at + candidate.len;
        if window.timed && candidate.is_valid() && window.resolution.wants_frame() {
            Self::teach_resolution(window, range.clone());
        }
        let (start, end) = window.times_of(range.clone());
        let start = start.max(self.previous_end);
        self.previous_end = end.max(start);
        let resolution = window.timed.then(|| window.resolution.current());
        (frame.port, frame.offset) = (self.port, window.base + at as u64);
        frame.timing = Timing { start, end: self.previous_end, resolution, settings: window.settings };
        frame.direction = window.direction(at);
        label(frame, candidate, grammar);
        let opening_break = self.has_breaks && candidate.role != Role::Noise && window.is_marked_break(at);
        if let faults @ 1.. = window.faults(at + usize::from(opening_break)..range.end) {
            frame.notes.push(Note::LineFaults(faults as u32));
            frame.ends_in_fault = window.faults(range.end - 1..range.end) == 1;
        }
        if candidate.role != Role::Noise {
            if window.resolution.is_exact() && candidate.is_valid() {
                self.note_breaches(window, range, frame);
            }
            self.previous_frame_end = Some(self.previous_end);
        }
    }

    fn teach_resolution(window: &mut Window, range: Range<usize>) {
        let shared_read = (!window.starts_read(range.start)).then(|| {
            let rest = (range.start..window.len()).take(64).take_while(|&at| !window.starts_read(at)).count();
            window.char_time * rest as i64
        });
        let boundaries = range.skip(1).filter(|&at| window.starts_read(at));
        let pauses: smallvec::SmallVec<[_; 16]> = boundaries.take(16).filter_map(|at| window.idle_before(at)).collect();
        window.resolution.note_frame(pauses.into_iter(), shared_read);
    }

    fn note_breaches(&self, window: &Window, range: Range<usize>, frame: &mut Frame) {
        let resolution = window.resolution.current();
        if let Some(limit) = self.rules.pause_limit
            && let Some(pause) = range.skip(1).filter_map(|at| window.idle_before(at)).max()
            && pause > limit + resolution
        {
            frame.notes.push(Note::PauseInside { pause, limit });
        }
        let least = self.rules.before_request;
        if let (Role::Request, Some(previous)) = (frame.role, self.previous_frame_end)
            && let silence = frame.timing.start - previous
            && silence + resolution < least
        {
            frame.notes.push(Note::ShortSilence { silence, least });
        }
    }
}
