//! Finds each value's series, quickly enough for frames of a hundred registers.

use std::collections::BTreeMap;
use std::sync::Arc;

use compact_str::CompactString;
use rustc_hash::FxHashMap;

use super::pick::{self, Picked, Wanted};
use super::series::{Band, Notation, Series};
use crate::diagnosis::{DeviceNames, Timeline};
use crate::dissect::model::{Read, Spec};
use crate::dissect::{Field, Index, Item, PlainList, Value};
use crate::line::{Header, PortId};
use crate::protocol::{Address, Frame, Protocol, Role};

const MOST_FIELDS: usize = 200_000;
/// A trend takes up to 4 KiB.
const MOST_TRENDS: usize = 16_384;

/// So many neighbours in a list are found with one look-up.
const PAGE: usize = 16;

/// Where in a frame a value stands.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Spot {
    /// The address of the field's [`Spec`], and its numbers in the repeats around it. The last counts pages.
    Field(usize, [u32; Index::DEEPEST]),
    /// All of a frame that no table explains: its code or else its first byte, and its length.
    Frame(u16, usize),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Origin {
    port: PortId,
    address: Option<Address>,
    role: Role,
    spot: Spot,
}

#[derive(Clone, Copy)]
enum Route {
    Unseen,
    Unwanted,
    Series(u32),
}

/// A place in [`Watch::routes`].
#[derive(Clone, Copy)]
struct RouteId(usize);

/// The item's page, and its place on it.
fn page_of(item: &Item<'_>) -> (Spot, usize) {
    let (mut numbers, given) = ([0; Index::DEEPEST], item.index.numbers());
    numbers.iter_mut().zip(given).for_each(|(number, given)| *number = *given);
    let last = &mut numbers[given.len().saturating_sub(1)];
    let place = std::mem::replace(last, *last / PAGE as u32) as usize % PAGE;
    (Spot::Field(std::ptr::from_ref::<Spec>(item.spec).addr(), numbers), place)
}

/// Device, whether the master sent it, and label without its number.
type Family = (PortId, Option<Address>, bool, CompactString);

/// Number and id.
type Member = (Option<u32>, CompactString);

/// A reading that has just been added to its series.
pub struct Update<'w> {
    /// The series' place in [`Watch::series`].
    pub number: usize,
    pub series: &'w Series,
    /// It is the first, or differs from the one before.
    pub is_news: bool,
}

pub struct Watch {
    header: Header,
    names: Arc<DeviceNames>,
    wanted: Vec<Wanted>,
    keeps_trends: bool,
    /// Keeps the tables alive whose specs are known by their addresses.
    protocols: Vec<Arc<Protocol>>,
    /// Page after page.
    routes: Vec<Route>,
    pages: FxHashMap<Origin, RouteId>,
    /// How many of the routes have been seen.
    fields: usize,
    /// Several commands may carry one value.
    by_rank: BTreeMap<Family, BTreeMap<Member, usize>>,
    series: Vec<Series>,
    devices: FxHashMap<(PortId, Option<Address>), Arc<str>>,
    is_full: bool,
}

impl Watch {
    /// With nothing in `wanted`, every value is watched.
    pub fn new(header: &Header, names: Arc<DeviceNames>, wanted: Vec<Wanted>) -> Self {
        let (protocols, routes, pages, fields, by_rank, series, devices, is_full) = Default::default();
        let (header, keeps_trends) = (header.clone(), false);
        Self {
            header,
            names,
            wanted,
            keeps_trends,
            protocols,
            routes,
            pages,
            fields,
            by_rank,
            series,
            devices,
            is_full,
        }
    }

    pub fn with_trends(self) -> Self {
        Self { keeps_trends: true, ..self }
    }

    /// In the order of their first readings.
    pub fn series(&self) -> &[Series] {
        &self.series
    }

    /// The places in [`Self::series`], by device and then by name.
    pub fn order(&self) -> impl Iterator<Item = usize> {
        self.by_rank.values().flat_map(BTreeMap::values).copied()
    }

    pub fn sorted(&self) -> impl Iterator<Item = &Series> {
        self.order().map(|number| &self.series[number])
    }

    /// What the user should know once all has been read.
    pub fn remarks(&self) -> Vec<String> {
        let unmet = self.wanted.iter().filter(|wanted| !self.series.iter().any(|series| wanted.holds(series)));
        let unmet = unmet.map(|wanted| {
            format!("warning: no value is called `{}`; `bustap values FILE` lists them", wanted.text.escape_debug())
        });
        let full = format!("warning: only the first {MOST_FIELDS} values were kept; choose devices with --filter");
        unmet.chain(self.is_full.then_some(full)).collect()
    }

    /// A damaged frame has no values, since any of its bytes may be the wrong one.
    pub fn observe(&mut self, frame: &Frame, mut visit: impl FnMut(Update<'_>)) {
        if !frame.is_valid() || frame.role == Role::Noise {
            return;
        }
        let port = self.header.bus_of(frame.port);
        let origin = |spot| Origin { port, address: frame.address, role: frame.role, spot };
        let undecoded = &frame.protocol.table().undecoded;
        let (mut has_fields, mut has_rest) = (false, frame.protocol.is_raw());
        if !has_rest {
            pick::each_value(frame, |picked| match picked {
                Picked::One(item) if std::ptr::eq(item.spec, undecoded) => has_rest = true,
                Picked::One(item) => {
                    has_fields = true;
                    let (spot, place) = page_of(item);
                    if let Some(number) = self.series_at(origin(spot), place, frame, Some(item)) {
                        self.add(number, item.value(), frame, &mut visit);
                    }
                }
                Picked::List(list) => {
                    has_fields = true;
                    self.add_list(list, origin, frame, &mut visit);
                }
            });
        }
        if has_rest && !has_fields {
            let kind = frame.code.map_or(frame.bytes.first().copied().unwrap_or(0).into(), |code| code.number());
            if let Some(number) = self.series_at(origin(Spot::Frame(kind, frame.bytes.len())), 0, frame, None) {
                self.add(number, Value::Bytes(frame.bytes.to_vec()), frame, &mut visit);
            }
        }
    }

    #[inline(always)]
    fn add(&mut self, number: usize, value: Value<'_>, frame: &Frame, visit: &mut impl FnMut(Update<'_>)) {
        let series = &mut self.series[number];
        let is_news = series.add(value, frame.index, frame.timing.start);
        visit(Update { number, series, is_news });
    }

    fn add_list(
        &mut self,
        list: &PlainList<'_>,
        origin: impl Fn(Spot) -> Origin,
        frame: &Frame,
        visit: &mut impl FnMut(Update<'_>),
    ) {
        let mut from = 0;
        while from < list.len {
            let (spot, first) = page_of(&list.item(from));
            let (origin, end) = (origin(spot), list.len.min(from + PAGE - first));
            if let Some(RouteId(page)) = self.page(origin) {
                for (place, route) in (from..end).zip(page + first..) {
                    if let Route::Unseen = self.routes[route] {
                        self.find_route(RouteId(route), origin, frame, Some(&list.item(place)));
                    }
                    if let Route::Series(number) = self.routes[route] {
                        match list.integer(place) {
                            Some(integer) => self.add(number as usize, Value::Integer(integer), frame, visit),
                            None => self.add(number as usize, list.item(place).value(), frame, visit),
                        }
                    }
                }
            }
            from = end;
        }
    }

    /// The first route of a page. None for a new page when there is no room for its values.
    #[inline]
    fn page(&mut self, origin: Origin) -> Option<RouteId> {
        if let Some(&page) = self.pages.get(&origin) {
            return Some(page);
        }
        self.is_full |= self.fields == MOST_FIELDS;
        let page = (!self.is_full).then_some(RouteId(self.routes.len()))?;
        self.pages.insert(origin, page);
        self.routes.extend([Route::Unseen; PAGE]);
        Some(page)
    }

    #[inline]
    fn series_at(&mut self, origin: Origin, place: usize, frame: &Frame, item: Option<&Item<'_>>) -> Option<usize> {
        let route = self.page(origin)?.0 + place;
        if let Route::Unseen = self.routes[route] {
            self.find_route(RouteId(route), origin, frame, item);
        }
        if let Route::Series(number) = self.routes[route] { Some(number as usize) } else { None }
    }

    #[cold]
    fn find_route(&mut self, route: RouteId, origin: Origin, frame: &Frame, item: Option<&Item<'_>>) {
        self.is_full |= self.fields == MOST_FIELDS;
        if self.is_full {
            return;
        }
        self.fields += 1;
        if !self.protocols.iter().any(|known| Arc::ptr_eq(known, &frame.protocol)) {
            self.protocols.push(Arc::clone(&frame.protocol));
        }
        let device = self.device_name(origin, frame);
        let series = self.enrol(self.describe(origin, device, frame, item));
        self.routes[route.0] = series.map_or(Route::Unwanted, |number| Route::Series(number as u32));
    }

    /// Some commands go to several kinds of device, and so do not tell what this one is.
    fn device_name(&mut self, origin: Origin, frame: &Frame) -> Arc<str> {
        let is_vague = |name: &str| name.starts_with("device");
        let describe = || Arc::from(self.names.describe(origin.port, frame));
        let known = self.devices.entry((origin.port, origin.address)).or_insert_with(describe);
        if is_vague(known) && !is_vague(frame.device_noun()) {
            *known = describe();
            let own = self.series.iter_mut().filter(|it| (it.port, it.address) == (origin.port, origin.address));
            own.for_each(|earlier| earlier.device = Arc::clone(known));
        }
        Arc::clone(known)
    }

    fn enrol(&mut self, series: Series) -> Option<usize> {
        if !self.wanted.is_empty() && !self.wanted.iter().any(|wanted| wanted.holds(&series)) {
            return None;
        }
        let stem = |place: u32| series.label.strip_suffix(itoa::Buffer::new().format(place))?.strip_suffix(' ');
        let stem = series.place.and_then(stem).unwrap_or(&series.label);
        let family = self.by_rank.entry((series.port, series.address, series.role == Role::Request, stem.into()));
        Some(*family.or_default().entry((series.place, series.id.as_str().into())).or_insert_with(|| {
            self.series.push(series);
            self.series.len() - 1
        }))
    }

    fn describe(&self, origin: Origin, device: Arc<str>, frame: &Frame, item: Option<&Item<'_>>) -> Series {
        let place = item.and_then(|item| item.index.numbers().last().copied());
        let (id, label, value, notation) = match item {
            Some(item) => {
                let (field, spec) = (Field::from(*item), item.spec);
                let is_word = matches!(spec.read, Read::Integer { size: 2, signed: false, .. });
                let notation = Notation {
                    hex: field.hex,
                    decimals: spec.scale.and_then(|scale| scale.decimals).filter(|_| field.decimals.is_some()),
                    bytes: field.span.len(),
                    labels_count: !spec.labels.is_empty()
                        && spec.scale.is_none()
                        && spec.unit.is_none()
                        && spec.range.is_none(),
                    is_bare_word: is_word && place.is_some() && spec.is_bare_integer(),
                };
                (field.id.into_owned(), field.label.into_owned(), field.value.into(), notation)
            }
            None => {
                let (first, len) = (frame.bytes.first().copied().unwrap_or(0), frame.bytes.len());
                let kind = frame.code.map_or(format!("0x{first:02X}"), |code| code.to_string());
                let (id, label) = (format!("frame_{kind}_{len}").to_lowercase(), format!("Frame {kind}, {len} bytes"));
                (id, label, super::Sample::Bytes(frame.bytes.to_vec()), Notation::default())
            }
        };
        Series {
            port: origin.port,
            address: origin.address,
            device,
            id,
            label,
            unit: item.and_then(|item| item.spec.unit.clone()),
            place,
            role: origin.role,
            notation,
            first: value.clone(),
            last: value,
            before: None,
            seen: frame.timing.start,
            frame: frame.index,
            count: 0,
            changes: 0,
            band: Band::default(),
            trend: (self.keeps_trends && self.series.len() < MOST_TRENDS).then(Timeline::default),
        }
    }
}
