//! pcap and pcapng: our own exports, and the captures of other sniffers.

mod container;
mod events;
pub mod layout;
mod link;
mod pcapng;
mod rtac;
#[cfg(test)]
mod tests;
mod usb;

use std::io::BufRead;

use anyhow::{Result, anyhow, bail};
use memchr::memmem;

use self::container::{Container, Interface, Step, Stuck};
use self::events::{Events, MIXED, MOST_PORTS, Usb};
use self::usb::UsbAdapter;
use super::input::Input;
use super::pace::Pace;
use super::timeline::Timeline;
use super::{Hints, Opened};
use crate::line::{Duration, Header, Polled, PortId, PortInfo, Source, Time};
use crate::protocol::interop::NetworkForm;

/// The ports are described by the packets within this many bytes.
const SURVEYED: usize = 1 << 20;
const SECOND: Duration = Duration::from_millis(1_000);

pub struct Packets {
    input: Input,
    container: Container,
    events: Events,
    /// A damaged block is being passed over.
    searching: bool,
    ended: bool,
}

impl Packets {
    pub fn open(mut input: Input, hints: &Hints) -> Result<Opened> {
        input.need(if input.is_live() { 1 } else { SURVEYED });
        let name = input.name.clone();
        let (container, mut trial) = loop {
            match survey(input.buffered(), hints) {
                Ok((_, _, false)) if input.buffered().len() < SURVEYED && input.read_more() => {}
                Err(Stuck::NeedMore) if input.read_more() => {}
                Ok((container, trial, _)) => break (container, trial),
                Err(stuck) => return Err(unreadable(&name, stuck)),
            }
        };
        let mut interfaces = container.interfaces();
        interfaces.truncate(MOST_PORTS);
        let refusals: Vec<_> = interfaces.iter().filter_map(|interface| link::check(interface.link).err()).collect();
        let has_other_links = !refusals.is_empty() && refusals.len() < interfaces.len();
        if let Some(what) =
            trial.complaint.as_ref().or(refusals.first()).filter(|_| trial.all_skipped() && !has_other_links)
        {
            if let Some(NetworkForm { title, .. }) = trial.network_form {
                bail!(
                    "{name} is a capture of {title} on a network, not of a serial line; Wireshark decodes it as it is"
                );
            }
            bail!("{name} has {what}");
        }

        let is_usb = |interface: &Interface| usb::LINK_TYPES.contains(&interface.link);
        let is_serial = |interface: &Interface| !is_usb(interface) && link::check(interface.link).is_ok();
        let (has_usb, has_serial) = (interfaces.iter().any(is_usb), interfaces.iter().any(is_serial));
        if let Some(again) = input.reopen().filter(|_| has_usb) {
            trial.usb = Self::census(again)?;
        }
        let Events { timeline: tried, mut ports, is_old_rtac, usb, .. } = trial;
        let hints =
            Hints { baud: hints.baud.or(interfaces.iter().find_map(|interface| interface.baud)), ..hints.clone() };
        let coarsest = interfaces.iter().map(|interface| interface.resolution).max();
        let coarsest = coarsest.max(tried.pace.as_ref().is_some_and(Pace::has_whole_seconds).then_some(SECOND));
        let resolution = coarsest.filter(|coarsest| *coarsest > Duration::from_micros(1));
        let mut timeline = tried.informed(&hints, None, resolution);
        timeline.header.resolution = resolution;
        ports.resize(ports.len().max(interfaces.len()), PortInfo::default());
        for (port, interface) in ports.iter_mut().zip(interfaces) {
            port.name = interface.name;
        }
        for port in &mut ports {
            port.protocol.take_if(|name| name == MIXED);
            port.settings = port.settings.or(timeline.header.ports[0].settings);
        }
        let adapters = match &usb {
            Usb::Census(census) if has_usb => census.adapters(&hints),
            _ => Ok(Vec::new()),
        };
        let adapters = adapters.or_else(|why| {
            if has_serial { Ok(Vec::new()) } else { Err(anyhow!("{name} is a USB capture, but {why}")) }
        })?;
        let first_adapter = if has_usb && !has_serial { 0 } else { ports.len() };
        ports.splice(first_adapter.., adapters.iter().map(UsbAdapter::info));
        if !adapters.is_empty() {
            timeline.remarks.insert(0, usb::describe(&ports[first_adapter..]));
            timeline.header.resolution = adapters.iter().map(UsbAdapter::resolution).max();
        }
        timeline.header.ports = ports;
        let remarks = timeline.remarks.drain(..).map(|remark| format!("{name}: {remark}")).collect();

        let mut events = Events::new(timeline);
        events.is_old_rtac = is_old_rtac;
        let is_usb_only = has_usb && !has_serial;
        events.usb = Usb::Adapters(adapters.into_iter().zip((first_adapter as u16..).map(PortId)).collect(), hints);
        let mut packets = Self::new(input, events)?;
        while (packets.events.all_skipped() || is_usb_only && !packets.events.timeline.begun) && !packets.ended {
            packets.advance();
        }
        Ok(Opened { source: Box::new(packets), remarks })
    }

    /// The file's header must be in the input's buffer.
    fn new(mut input: Input, events: Events) -> Result<Self> {
        let mut rest = input.buffered();
        let container = Container::new(&mut rest).map_err(|stuck| unreadable(&input.name, stuck))?;
        input.consume(input.buffered().len() - rest.len());
        Ok(Self { input, container, events, searching: false, ended: false })
    }

    /// An adapter may be plugged in anywhere in a capture, so all of it is gone through.
    fn census(mut input: Input) -> Result<Usb> {
        input.need(SURVEYED);
        let mut packets = Self::new(input, Events::new(Timeline::default()))?;
        while !packets.ended {
            packets.advance();
            packets.events.timeline.events.clear();
        }
        Ok(packets.events.usb)
    }

    fn advance(&mut self) {
        let mut rest = self.input.buffered();
        let stepped = self.container.step(&mut rest).map(|step| take_step(step, &mut self.events));
        let used = self.input.buffered().len() - rest.len();
        match stepped {
            Ok(()) => {
                self.searching = false;
                self.input.consume(used);
            }
            Err(Stuck::NeedMore) if self.input.read_more() => {}
            Err(Stuck::NeedMore) if self.input.buffered().is_empty() => self.end(),
            Err(Stuck::NeedMore) => self.pass_damage("it ends within a packet"),
            Err(Stuck::Damaged(why)) => self.pass_damage(&why),
        }
    }

    /// pcapng is searched for the next packet; in pcap, nothing marks one.
    fn pass_damage(&mut self, why: &str) {
        let landmark = self.container.landmark();
        if !self.searching {
            let (name, packets) = (&self.input.name, self.events.packets());
            let outcome = if landmark.is_some() { "what can be read after that follows" } else { "the rest is lost" };
            self.events.tell(format!("{name} is cut off or damaged after packet {packets} ({why}); {outcome}"));
        }
        self.searching = true;
        let Some(landmark) = landmark else { return self.end() };
        let rest = self.input.buffered();
        let next = memmem::find(&rest[1..], &landmark).unwrap_or(rest.len().saturating_sub(landmark.len()));
        self.input.consume(next + 1);
    }

    fn end(&mut self) {
        self.ended = true;
        self.events.finish();
    }
}

fn take_step(step: Step, events: &mut Events) {
    match step {
        Step::Packet(packet) => events.add(&packet),
        Step::Unreadable(what) => events.skip(what),
        Step::Other => {}
    }
}

fn unreadable(name: &str, stuck: Stuck) -> anyhow::Error {
    match stuck {
        Stuck::NeedMore => anyhow!("{name} begins like a pcap file, but ends within its header"),
        Stuck::Damaged(why) => anyhow!("{name} begins like a pcap file, but its header is damaged: {why}"),
    }
}

/// Reads the packets in `head`, to learn what the header should say. The last part tells whether they were enough.
fn survey(head: &[u8], hints: &Hints) -> Result<(Container, Events, bool), Stuck> {
    let run = |is_old_rtac| {
        let mut rest = head;
        let mut container = Container::new(&mut rest)?;
        let mut trial = Events::new(Timeline::for_trial());
        trial.is_old_rtac = is_old_rtac;
        while let Ok(step) = container.step(&mut rest) {
            take_step(step, &mut trial);
        }
        Ok::<_, Stuck>((container, trial))
    };
    let (container, trial) = run(false).and_then(|first| if first.1.rtac.is_rtac() { run(true) } else { Ok(first) })?;
    let is_usb = container.interfaces().iter().all(|interface| usb::LINK_TYPES.contains(&interface.link));
    let lacks_adapter = is_usb && matches!(&trial.usb, Usb::Census(census) if census.adapters(hints).is_err());
    let is_enough = trial.packets() > 0 && !lacks_adapter;
    Ok((container, trial, is_enough))
}

impl Source for Packets {
    fn header(&self) -> &Header {
        &self.events.timeline.header
    }

    fn poll(&mut self, _wake: Option<Time>) -> Result<Polled> {
        while self.events.timeline.events.len() <= usize::from(self.events.holds_last) && !self.ended {
            self.advance();
        }
        self.events.timeline.next_or_ending(&mut self.input)
    }

    fn progress(&self) -> Option<f64> {
        self.input.progress()
    }
}
