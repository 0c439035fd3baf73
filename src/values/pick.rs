//! Which of a frame's fields are values, and which of those the user wants.

use smallvec::SmallVec;

use super::Series;
use crate::dissect::model::{Mark, Read, Show, Table};
use crate::dissect::{Item, PlainList, RemarkKind, Sink};
use crate::line::sheet::{long_number, words};
use crate::protocol::{Frame, Role};

pub enum Picked<'p, 'a> {
    One(&'p Item<'a>),
    List(&'p PlainList<'a>),
}

struct Picker<'a, F> {
    table: &'a Table,
    visit: F,
    /// The frame is a request, which holds values only if it writes them.
    is_request: bool,
    read_only: bool,
    held: SmallVec<[Item<'a>; 4]>,
}

impl<'a, F: FnMut(Picked<'_, 'a>)> Sink<'a> for Picker<'a, F> {
    const ENVELOPE: bool = false;

    #[inline]
    fn item(&mut self, item: Item<'a>) {
        let spec = item.spec;
        // Counts, places and lengths only steer the reading of other fields.
        let steers = self.table.catalogue[spec.name.0].referenced
            && (matches!(spec.show, Show::Hidden) || spec.is_bare_integer() && spec.children.is_empty())
            && !spec.varies;
        let is_refusal = matches!(spec.verdict, Some((RemarkKind::Refusal, _)));
        if steers || is_refusal || matches!(spec.read, Read::Group | Read::Copy(_)) {
            return;
        }
        if self.is_request { self.held.push(item) } else { (self.visit)(Picked::One(&item)) }
    }

    fn list(&mut self, list: &PlainList<'a>) {
        if self.is_request {
            self.held.extend((0..list.len).map(|place| list.item(place)));
        } else if list.len > 0 {
            (self.visit)(Picked::List(list));
        }
    }

    fn mark(&mut self, mark: &'a Mark) {
        if let Mark::ReadOnly(read_only) = *mark {
            self.read_only = read_only;
        }
    }
}

/// Hands over what a device says, or what a master writes to it.
pub fn each_value<'a>(frame: &'a Frame, visit: impl FnMut(Picked<'_, 'a>)) {
    let (table, is_request) = (frame.protocol.table(), frame.role == Role::Request);
    let mut picker = Picker { table, visit, is_request, read_only: false, held: SmallVec::new() };
    frame.message().walk(&mut picker);
    if !picker.read_only {
        picker.held.iter().map(Picked::One).for_each(picker.visit);
    }
}

/// A choice of values: `voltage`, `register` for all registers, `temp*`, or `3:voltage` for one device's.
#[derive(Clone, Debug)]
pub struct Wanted {
    pub text: String,
    address: Option<u64>,
    name: String,
    is_prefix: bool,
}

impl Wanted {
    pub fn new(text: &str) -> Self {
        let split = text.split_once(':').and_then(|(address, name)| Some((long_number(address.trim())?, name)));
        let name = split.map_or(text, |(_, name)| name);
        Self { text: text.into(), address: split.map(|it| it.0), name: words(name), is_prefix: name.ends_with('*') }
    }

    pub fn holds(&self, series: &Series) -> bool {
        let is_named = |name: &String| match words(name).strip_prefix(&self.name) {
            Some(rest) if rest.is_empty() || self.is_prefix => true,
            Some(rest) => series.place.is_some() && rest.strip_prefix(' ').is_some_and(|it| it.parse::<u32>().is_ok()),
            None => false,
        };
        self.address.is_none_or(|wanted| series.address.is_some_and(|address| address.number == wanted))
            && [&series.id, &series.label].into_iter().any(is_named)
    }
}
