//! How long a layout is, as far as that can be told without a frame.

use super::model::{Extent, Name, Node, Order, Read, Source, Spec};

/// The length of a payload: the bytes between the command code and the checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Size {
    Fixed(usize),
    /// `fixed` bytes, and `unit` more for each count in the payload's byte `at`.
    Counted {
        at: usize,
        unit: usize,
        fixed: usize,
    },
    /// Only the checksum can tell.
    Open,
}

impl Size {
    pub fn of(nodes: &[Node]) -> Self {
        let mut counts: Vec<(Name, usize)> = Vec::new();
        let (mut fixed, mut counted) = (0, None);
        for node in nodes {
            if let Some(bits) = node.bits() {
                if let Node::Field(spec) = node
                    && let Some(within) = count_byte(spec).filter(|_| counted.is_none())
                {
                    counts.push((spec.name, fixed + within));
                }
                fixed += bits.div_ceil(8);
                continue;
            }
            let Some((name, unit, plus)) = counted_by(node).filter(|_| counted.is_none()) else { return Self::Open };
            let Some(&(_, at)) = counts.iter().find(|count| count.0 == name) else { return Self::Open };
            counted = Some((at, unit));
            fixed += plus;
        }
        counted.map_or(Self::Fixed(fixed), |(at, unit)| Self::Counted { at, unit, fixed })
    }
}

/// Where in the field stands the one byte that holds its whole value.
fn count_byte(spec: &Spec) -> Option<usize> {
    let small = spec.range.as_ref().is_some_and(|range| *range.end() < 256.0);
    match spec.read {
        Read::Integer { size: 1, signed: false, .. } => Some(0),
        Read::Integer { size: 2, signed: false, order } if small => {
            Some(usize::from(matches!(order, Order::Abcd | Order::Cdab)))
        }
        _ => None,
    }
}

/// The field that gives the node's size, the bytes for each count, and the bytes besides.
fn counted_by(node: &Node) -> Option<(Name, usize, usize)> {
    let (amount, each) = match node {
        Node::Sized(amount, _) => (*amount, 1),
        Node::Repeat(repeat) => (repeat.count?, repeat.bits.filter(|bits| bits % 8 == 0)? / 8),
        Node::Field(spec) if !spec.optional => match spec.read.extent()? {
            Extent::Size(amount) => (amount, 1),
            _ => return None,
        },
        _ => return None,
    };
    let Some(Source::Field(name)) = amount.source else { return None };
    let bytes = |factor: i64| usize::try_from(factor).ok()?.checked_mul(each);
    Some((name, bytes(amount.times)?, bytes(amount.plus)?))
}

/// The size of the nodes, if it is always the same.
pub(super) fn bits(nodes: &[Node]) -> Option<usize> {
    nodes.iter().try_fold(0usize, |sum, node| sum.checked_add(node.bits()?)).filter(|&bits| bits < 1 << 24)
}

impl Node {
    pub fn bits(&self) -> Option<usize> {
        match self {
            Self::Field(spec) if spec.peek => Some(0),
            Self::Field(spec) if spec.optional => None,
            Self::Field(spec) => spec.bits(),
            Self::Skip(size) => Some(size * 8),
            Self::Sized(amount, _) => Some(amount.fixed()? * 8),
            Self::Repeat(repeat) => {
                let bits = repeat.count?.fixed()?.checked_mul(repeat.bits?)?;
                (bits < 1 << 24).then(|| bits.next_multiple_of(8))
            }
            Self::Switch(switch) => {
                let size = bits(&switch.default)?;
                switch.cases.iter().all(|case| bits(&case.nodes) == Some(size)).then_some(size)
            }
            Self::Mark(_) => Some(0),
        }
    }
}

impl Spec {
    pub fn bits(&self) -> Option<usize> {
        match &self.read {
            Read::Group => bits(&self.children),
            Read::Integer { size, .. } | Read::Float { size, .. } | Read::Bcd { size } => Some(size * 8),
            Read::Flag => Some(8),
            Read::PointedInteger => Some(40),
            Read::PackedBit => Some(1),
            Read::Bits { .. } | Read::Copy(_) => Some(0),
            read => match read.extent()? {
                Extent::Size(amount) => Some(amount.fixed()? * 8),
                _ => None,
            },
        }
    }
}

impl Read {
    pub fn extent(&self) -> Option<Extent> {
        match self {
            Self::Hex(extent) | Self::Decimal(extent) | Self::Text(extent, _) | Self::Bytes(extent) => Some(*extent),
            Self::Script(_) | Self::ScriptText(_) => Some(Extent::Rest),
            _ => None,
        }
    }
}
