//! Names a bus's protocol by letting every built-in one try the same bytes.

use std::sync::Arc;

use super::evidence::Support;
use super::framer::{Framer, Tap};
use super::outlet::Outlet;
use crate::line::{Read, Time};
use crate::protocol::Frame;
use crate::protocol::Protocol;
use crate::protocol::grammar::Candidate;

/// Up to this many bytes may be a pasted frame or two, of which even the nearest fit is of use.
const PASTED_BYTES: usize = 300;

struct Rival {
    protocol: Arc<Protocol>,
    framers: Vec<Framer>,
    support: Support,
}

pub struct Detector {
    rivals: Vec<Rival>,
    received: usize,
}

impl Outlet for Support {
    fn put(&mut self, mut frame: Frame, candidate: &Candidate, complete: impl FnOnce(&mut Frame)) {
        complete(&mut frame);
        self.add(&frame, candidate.paired);
    }
}

impl Detector {
    pub fn new(protocols: &[Arc<Protocol>], taps: impl Fn(&Protocol) -> Vec<Tap>) -> Self {
        let rival = |protocol: &Arc<Protocol>| {
            Some(Rival {
                support: Support::new(protocol)?,
                framers: taps(protocol).into_iter().map(|tap| Framer::new(protocol, tap)).collect(),
                protocol: Arc::clone(protocol),
            })
        };
        Self { rivals: protocols.iter().filter_map(rival).collect(), received: 0 }
    }

    pub fn push(&mut self, wire: usize, time: Time, read: &Read) {
        self.received += read.bytes.len();
        for Rival { framers, support, .. } in &mut self.rivals {
            framers[wire].push(time, read, support);
        }
    }

    pub fn next_wake(&self) -> Option<Time> {
        self.rivals.iter().flat_map(|rival| &rival.framers).filter_map(Framer::next_wake).min()
    }

    pub fn advance(&mut self, now: Time) {
        for Rival { framers, support, .. } in &mut self.rivals {
            for framer in framers {
                while framer.next_wake().is_some_and(|wake| wake <= now) {
                    framer.wake(support);
                }
            }
        }
    }

    /// The protocol that passes, unless another does nearly as well.
    fn winner(&self, passes: impl Fn(&Support) -> bool) -> Option<Arc<Protocol>> {
        let merit = |rival: &Rival| f64::from(rival.support.bits) * rival.support.share();
        let best =
            self.rivals.iter().filter(|rival| passes(&rival.support)).max_by(|a, b| merit(a).total_cmp(&merit(b)))?;
        let close = self.rivals.iter().filter(|other| merit(other) * 1.5 > merit(best)).count();
        (close == 1).then(|| Arc::clone(&best.protocol))
    }

    /// The protocol, once it is beyond doubt.
    pub fn verdict(&self) -> Option<Arc<Protocol>> {
        self.winner(Support::is_convincing)
    }

    /// The likeliest protocol when no more bytes can be waited for.
    pub fn last_word(&mut self) -> Option<Arc<Protocol>> {
        for Rival { framers, support, .. } in &mut self.rivals {
            framers.iter_mut().for_each(|framer| framer.flush(support));
        }
        self.winner(Support::is_likely).or_else(|| self.nearest())
    }

    fn nearest(&self) -> Option<Arc<Protocol>> {
        let near = self.rivals.iter().filter_map(|rival| Some((rival.support.near_fit()?, rival)));
        let best = near.filter(|_| self.received <= PASTED_BYTES).max_by(|a, b| a.0.total_cmp(&b.0))?;
        Some(Arc::clone(&best.1.protocol))
    }
}
