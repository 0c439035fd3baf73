//! The beam search: the best path through all candidates of the bytes, found position by position.
//!
//! A node is the end of a frame, with the score of the best path to it. Nodes are expanded in the order of their
//! positions. A candidate that needs more bytes waits, while other paths go on through the same bytes.

use std::ops::Range;

use super::fast_path::Scope;
use super::frontier::{Frontier, Node, NodeId, Preceding};
use super::weights;
use crate::line::Duration;
use crate::protocol::Role;
use crate::protocol::grammar::{Bits, Candidate, Candidates, DAMAGE, Incomplete, Priors, Quality, Turn};

/// The most paths kept at one position.
const WIDTH: usize = 4;
/// Noise this long ends an exchange.
const FORGETFUL_NOISE: usize = 16;
const LONGEST_NOISE: usize = 256;
/// A frame that is not decisive is not waited for beyond this many bytes, nor is its header repaired.
const LONGEST_GUESS: usize = 2048;

/// How many nodes are stored between two looks for frames that are settled.
const STRIDE: usize = 8;

/// A node with candidates that need more bytes.
struct Waiting {
    node: NodeId,
    at: usize,
    /// The window's length when it was last expanded.
    seen: usize,
    open: Incomplete,
    /// How far it was behind the best node when it was first expanded, before its own children could lead.
    lag: Bits,
    decisive: bool,
    /// The decisive frames found in what would be its payload, and whether a silence came before one.
    inner_frames: usize,
    interrupted: bool,
}

/// The same bytes are a valid request to another device, which only the reply can settle.
fn is_rival_request(leader: &Node, other: &Node) -> bool {
    let asks = |node: &Node| node.candidate.is_valid() && node.candidate.expects_reply;
    asks(leader)
        && asks(other)
        && (other.start(), other.at) == (leader.start(), leader.at)
        && other.candidate.address != leader.candidate.address
        && other.score > leader.score - weights::MARGIN
}

#[derive(Default)]
pub struct BeamSearch {
    expanded: Vec<Node>,
    /// The frames up to this node have been handed out.
    root: NodeId,
    frontier: Frontier,
    waiting: Vec<Waiting>,
    /// The position and score of the best node not yet passed.
    lead: (usize, Bits),
    /// The latest decisive frame. No other frame may start inside it.
    fence: Range<usize>,
    candidates: Candidates,
    repairs: Candidates,
    scratch: Vec<u8>,
}

impl BeamSearch {
    pub fn begin(&mut self, at: usize, turn: Turn, preceding: Preceding) {
        let start =
            Node { at, score: 0.0, parent: 0, preceding, candidate: Candidate::aside(Role::Noise, 0, 0.0, turn) };
        self.expanded.clear();
        self.expanded.push(start);
        self.frontier.clear();
        self.frontier.push(start);
        self.waiting.clear();
        (self.root, self.lead, self.fence) = (0, (at, 0.0), 0..0);
    }

    pub fn size(&self) -> usize {
        self.expanded.len()
    }

    /// Goes on to the window's end and appends the frames that all paths agree on. True when one path is left and
    /// it stands behind a valid frame, which ends the search. Stops early now and then, to be called again.
    pub fn run(&mut self, scope: Scope, patience: Duration, settled: &mut Vec<Candidate>) -> bool {
        let end = scope.window.len();
        self.resume_waiting(scope, patience);
        let mut kept: smallvec::SmallVec<[(Turn, Preceding); WIDTH]> = smallvec::SmallVec::new();
        let (mut position, mut floor, pause_at) = (usize::MAX, 0.0, self.expanded.len() + STRIDE);
        while let Some(node) = self.frontier.peek() {
            if self.frontier.len() == 1
                && self.waiting.is_empty()
                && node.candidate.is_valid()
                && node.candidate.len > 0
            {
                settled.extend(self.path_to(node).iter().map(|node| node.candidate));
                return true;
            }
            if node.at != position {
                if node.at == end || self.expanded.len() > pause_at {
                    break;
                }
                position = node.at;
                kept.clear();
                if self.lead.0 < position {
                    self.lead = (position, node.score);
                }
                // Fixed for the position, since its nodes all stand to gain what the first one does.
                floor = self.lead.1 - weights::BEAM;
            }
            let state = (node.candidate.next, node.preceding);
            if node.score >= floor && kept.len() < WIDTH && !kept.contains(&state) {
                let node = *node;
                self.frontier.drop_first();
                kept.push(state);
                self.expand(scope, &node, None);
            } else {
                self.frontier.drop_first();
            }
        }
        self.hand_out_agreed(settled);
        false
    }

    /// The position that [`Self::run`] has come to.
    pub fn reach(&self) -> usize {
        self.frontier.peek().map_or(usize::MAX, |node| node.at)
    }

    fn resume_waiting(&mut self, scope: Scope, patience: Duration) {
        let (end, mut index) = (scope.window.len(), 0);
        while let Some(waiting) = self.waiting.get(index) {
            let stale = !waiting.decisive && scope.window.slack(waiting.at, end - 1) > patience;
            if stale || waiting.seen < end && waiting.at + waiting.open.due <= end {
                let waiting = self.waiting.remove(index);
                let count = self.waiting.len();
                if !stale {
                    let node = self.expanded[waiting.node];
                    self.expand(scope, &node, Some(waiting));
                }
                // A decisive frame may have removed others, earlier ones too.
                index = if self.waiting.len() < count { 0 } else { index };
            } else {
                index += 1;
            }
        }
    }

    fn expand(&mut self, scope: Scope, node: &Node, resumed: Option<Waiting>) {
        let window = scope.window;
        let (bytes, evidence) = (&window.bytes[node.at..], window.evidence(node.at));
        let at_boundary = matches!(node.preceding, Preceding::Frame | Preceding::Stray) || evidence > 0.0;
        let context = scope.context(node.at, node.candidate.next, at_boundary);
        let seen = resumed.as_ref().map_or(0, |waiting| waiting.seen - node.at);
        let is_decisive = |gain: Bits| gain + if at_boundary { weights::BURST } else { 0.0 } >= weights::DECISIVE;

        self.candidates.reset(bytes.len(), seen, at_boundary);
        scope.grammar.regular(bytes, &context, &mut self.candidates);
        let certain = self.candidates.complete.iter().filter(|candidate| candidate.quality == Quality::Certain);
        let decisive = certain.filter(|candidate| is_decisive(candidate.gain)).max_by(|a, b| a.gain.total_cmp(&b.gain));
        let decisive = decisive.map(|candidate| (candidate.len, candidate.gain));
        let lag = resumed.as_ref().map_or(self.lead.1 - node.score - evidence, |waiting| waiting.lag);
        // On a wire that carries replies alone, every frame is irregular.
        if decisive.is_none() && (lag <= weights::IRREGULAR_BEAM || context.turn.unprompted) {
            scope.grammar.irregular(bytes, &context, &mut self.candidates);
            if at_boundary
                && lag <= weights::REPAIR_BEAM
                && !scope.priors.is_noisy()
                && self.candidates.complete.iter().all(|candidate| candidate.gain < DAMAGE || !candidate.is_valid())
            {
                self.repair_header(scope, node, seen);
            }
        }

        let open = self.candidates.incomplete.filter(|open| match decisive {
            Some((_, gain)) => open.claim >= gain,
            None => open.due <= LONGEST_GUESS || open.certain.is_some_and(is_decisive),
        });
        let mut id = resumed.as_ref().map(|waiting| waiting.node);
        if let Some((len, _)) = decisive {
            self.raise_fence(scope, node.at..node.at + len);
        } else if resumed.is_none() {
            self.add_noise(scope, node, evidence, &mut id);
        }
        let damaged = self.candidates.complete.iter().filter(|candidate| candidate.quality == Quality::Damaged);
        let reach = damaged.map(|candidate| candidate.len).max().unwrap_or(0);
        let unbroken = (1..reach).find(|&len| window.is_break(node.at + len)).unwrap_or(reach);
        for index in 0..self.candidates.complete.len() {
            let candidate = &self.candidates.complete[index];
            let doubt = match candidate.quality {
                Quality::Damaged => {
                    weights::UNVOUCHED * candidate.len as Bits
                        + if candidate.len > unbroken { weights::ACROSS_SILENCE } else { 0.0 }
                }
                Quality::Valid => (weights::FLAGGED_BYTE * window.faults(node.at..node.at + candidate.len) as Bits)
                    .min(weights::FLAGGED_FRAME),
                Quality::Certain | Quality::Noise => 0.0,
            };
            let timing = if candidate.gain < 0.0 && candidate.is_valid() {
                evidence.min(weights::WEAK_EVIDENCE)
            } else {
                evidence
            };
            let delay =
                if candidate.paired && node.preceding == Preceding::Burst { weights::BEHIND_BURST } else { 0.0 };
            let score = node.score + timing + candidate.gain - doubt - delay;
            if score >= self.lead.1 - weights::BEAM || candidate.quality == Quality::Certain {
                let candidate = *candidate;
                let (parent, preceding) = (self.remember(node, &mut id), Preceding::behind(&candidate, &[]));
                self.add(Node { at: node.at + candidate.len, score, parent, preceding, candidate });
            }
        }
        if let Some(open) = open {
            let decisive = open.certain.is_some_and(is_decisive);
            if decisive || node.score + evidence + open.potential >= self.lead.1 - weights::BEAM {
                let (inner_frames, interrupted) = resumed.map_or((0, false), |old| (old.inner_frames, old.interrupted));
                let (node, at) = (self.remember(node, &mut id), node.at);
                let place = self.waiting.partition_point(|waiting| waiting.node < node);
                let waiting = Waiting { node, at, seen: window.len(), open, lag, decisive, inner_frames, interrupted };
                self.waiting.insert(place, waiting);
            }
        }
    }

    /// Offers as damaged what would be a valid frame if one bit of its header were flipped back.
    fn repair_header(&mut self, scope: Scope, node: &Node, seen: usize) {
        let bytes = &scope.window.bytes[node.at..];
        self.scratch.clear();
        self.scratch.extend_from_slice(&bytes[..bytes.len().min(LONGEST_GUESS)]);
        let context = scope.context(node.at, node.candidate.next, true);
        self.repairs.reset(self.scratch.len(), seen, true);
        for bit in 0..8 * scope.grammar.header_len().min(bytes.len()) {
            self.scratch[bit / 8] ^= 1 << (bit % 8);
            scope.grammar.regular(&self.scratch, &context, &mut self.repairs);
            self.scratch[bit / 8] ^= 1 << (bit % 8);
        }
        // Any byte can mend a sum, so that it holds again says little about which byte was hit.
        let (least, cost) =
            (DAMAGE + 2.0 * weights::FLIPPED_BIT, DAMAGE + weights::FLIPPED_BIT + scope.grammar.sum_gain());
        let repaired = self.repairs.complete.iter().filter(|candidate| candidate.is_valid() && candidate.gain > least);
        self.candidates.complete.extend(repaired.map(|&candidate| Candidate {
            gain: candidate.gain - cost,
            quality: Quality::Damaged,
            ..candidate
        }));
        if let Some(open) = self.repairs.incomplete.filter(|open| open.potential > least && open.due <= LONGEST_GUESS) {
            self.candidates.wait(Incomplete {
                potential: open.potential - cost,
                claim: Bits::NEG_INFINITY,
                certain: None,
                ..open
            });
        }
    }

    /// The path on which the next byte is noise.
    fn add_noise(&mut self, scope: Scope, node: &Node, evidence: Bits, id: &mut Option<NodeId>) {
        let byte = scope.window.bytes[node.at];
        let stray = Priors::is_stray(byte);
        let repeated = node.at > 0 && scope.window.bytes[node.at - 1] == byte;
        let (cost, preceding) = match node.preceding {
            Preceding::Burst => (weights::UNVOUCHED, Preceding::Burst),
            Preceding::Stray if stray && repeated => (weights::REPEATED_STRAY, Preceding::Stray),
            Preceding::Stray if stray => (scope.priors.stray_cost(), Preceding::Stray),
            Preceding::Stray => (weights::BURST - scope.priors.stray_cost(), Preceding::Burst),
            // A stray byte needs no silence before it.
            _ if stray => (scope.priors.stray_cost() - evidence.clamp(0.0, weights::WEAK_EVIDENCE), Preceding::Stray),
            _ => (weights::BURST - evidence, Preceding::Burst),
        };
        let run = if node.candidate.quality == Quality::Noise { node.candidate.len } else { 0 };
        let goes_on = (1..LONGEST_NOISE).contains(&run) && evidence <= 0.0;
        let (parent, len) = if goes_on { (node.parent, run + 1) } else { (self.remember(node, id), 1) };
        let forgets =
            preceding == Preceding::Burst && (len > FORGETFUL_NOISE || node.preceding == Preceding::Burst && !goes_on);
        let candidate =
            Candidate::aside(Role::Noise, len, 0.0, if forgets { Turn::default() } else { node.candidate.next });
        self.add(Node { at: node.at + 1, score: node.score - cost, parent, preceding, candidate });
    }

    /// Most nodes within noise lead nowhere, so a node is stored only once it has a child.
    fn remember(&mut self, node: &Node, id: &mut Option<NodeId>) -> NodeId {
        *id.get_or_insert_with(|| {
            if node.candidate.len == 0 {
                return 0;
            }
            self.expanded.push(*node);
            self.expanded.len() - 1
        })
    }

    fn is_fenced_out(fence: &Range<usize>, node: &Node) -> bool {
        let rival = node.start() == fence.start && node.candidate.quality == Quality::Certain;
        let behind_rival = node.start() > fence.start && node.candidate.quality == Quality::Noise;
        fence.start < node.at && node.at < fence.end && !rival && !behind_rival
    }

    #[inline(always)]
    fn add(&mut self, node: Node) {
        if !Self::is_fenced_out(&self.fence, &node) {
            if node.score > self.lead.1 {
                self.lead = (node.at, node.score);
            }
            self.frontier.push(node);
        }
    }

    /// Gives up every path that disagrees with a decisive frame, except longer frames that may yet hold it.
    fn raise_fence(&mut self, scope: Scope, frame: Range<usize>) {
        if frame.start == self.fence.start && !self.fence.is_empty() {
            return;
        }
        let window = scope.window;
        let unbroken = window.slack(frame.start, frame.end - 1) < super::framer::SETTLE;
        let expanded = &self.expanded;
        self.waiting.retain_mut(|waiting| {
            if waiting.at < frame.start && waiting.decisive {
                waiting.inner_frames += 1;
                let silence =
                    window.evidence(frame.start) > 0.0 || window.is_silence(window.slack(waiting.at, frame.start));
                waiting.interrupted |= window.timed && silence && unbroken;
                return !(waiting.interrupted && waiting.inner_frames >= 2);
            }
            expanded[waiting.node].at == frame.start
        });
        self.frontier.retain(|node| {
            node.at == frame.start || node.candidate.quality == Quality::Certain && node.start() <= frame.start
        });
        self.lead = self.frontier.best().map_or((frame.start, Bits::NEG_INFINITY), |node| (node.at, node.score));
        self.fence = frame;
    }

    /// The nodes after the root, up to and with `tip`.
    fn path_to(&self, tip: &Node) -> Vec<Node> {
        let parent = |node: &Node| (node.parent != self.root).then(|| self.expanded[node.parent]);
        let mut path: Vec<_> =
            std::iter::successors(Some(*tip), parent).filter(|node| node.candidate.len > 0).collect();
        path.reverse();
        path
    }

    fn hand_out_agreed(&mut self, settled: &mut Vec<Candidate>) {
        let floor = self.lead.1 - weights::BEAM;
        self.frontier.retain(|node| node.score >= floor);
        let expanded = &self.expanded;
        self.waiting
            .retain(|waiting| waiting.decisive || expanded[waiting.node].score + waiting.open.potential >= floor);
        let tips = self.waiting.iter().map(|waiting| waiting.node).chain(self.frontier.iter().map(|node| node.parent));
        if let Some(agreed) = self.common_ancestor(tips).filter(|&agreed| agreed != self.root) {
            settled.extend(self.path_to(&self.expanded[agreed]).iter().map(|node| node.candidate));
            self.root = agreed;
        }
    }

    /// A node is always stored after its parent.
    fn common_ancestor(&self, nodes: impl Iterator<Item = NodeId>) -> Option<NodeId> {
        nodes.reduce(|mut one, mut other| {
            while one != other && one != self.root {
                let later = if one > other { &mut one } else { &mut other };
                *later = self.expanded[*later].parent;
            }
            one
        })
    }

    /// Appends the whole best path, since no more bytes will come.
    pub fn conclude(&self, settled: &mut Vec<Candidate>) {
        settled.extend(
            self.frontier.best().into_iter().flat_map(|leader| self.path_to(leader)).map(|node| node.candidate),
        );
    }

    /// The line has gone quiet. Appends the best path's whole frames, short of any that could still grow.
    pub fn conclude_for_now(&self, scope: Scope, settled: &mut Vec<Candidate>) {
        let Some(leader) = self.frontier.best() else { return };
        if self.frontier.iter().any(|other| is_rival_request(leader, other)) {
            return;
        }
        let stands = |waiting: &&Waiting| {
            if waiting.decisive {
                let ends_well = self.fence.end + 1 >= scope.window.len();
                !(ends_well && (waiting.interrupted || waiting.inner_frames >= 2))
            } else {
                let evidence = scope.window.evidence(waiting.at);
                self.expanded[waiting.node].score + evidence + waiting.open.claim > leader.score
            }
        };
        let rivals = self.waiting.iter().filter(stands).map(|waiting| waiting.node);
        let path = match self.common_ancestor(rivals) {
            None => self.path_to(leader),
            Some(rivals) => match self.common_ancestor([rivals, leader.parent].into_iter()) {
                Some(agreed) if agreed != self.root => self.path_to(&self.expanded[agreed]),
                _ => return,
            },
        };
        let whole = path.iter().rposition(|node| node.preceding == Preceding::Frame);
        settled.extend(path[..whole.map_or(0, |last| last + 1)].iter().map(|node| node.candidate));
    }
}
