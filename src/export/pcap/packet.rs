//! One frame as a packet, which is mostly an exported PDU.

use std::fmt::Write;

use super::{Style, context};
use crate::import::pcap::layout::{Record, push_record, push_tag, tag};
use crate::line::{Event, Header, PortId};
use crate::protocol::interop::NetworkForm;
use crate::protocol::{Frame, Role, StockDissector};

const LONGEST_TEXT: usize = 1024;

/// The buffers are kept from one packet to the next.
#[derive(Default)]
pub struct Packet {
    pub bytes: Vec<u8>,
    /// The summary and what is wrong: all that a reader without the plugin gets to see.
    pub comment: String,
    context: Vec<u8>,
    /// The ports whose tables have been written.
    introduced: Vec<PortId>,
}

impl Packet {
    pub fn build(&mut self, frame: &Frame, header: &Header, events: &[Event], style: Style) {
        self.write_comment(frame);
        self.context.clear();
        context::write(&mut self.context, frame, header, events);
        if !frame.protocol.is_built_in() && !self.introduced.contains(&frame.port) {
            self.introduced.push(frame.port);
            push_record(&mut self.context, Record::TableText, &[frame.protocol.text.as_bytes()]);
        }
        let stock = frame.protocol.facts().stock_dissector.filter(|_| style == Style::Plain && frame.is_valid());
        let stock = stock.and_then(|dissector| Some((dissector, frame.protocol.link_layer().stock_message(frame)?)));
        if stock.is_some() && frame.protocol.facts().is_text {
            push_record(&mut self.context, Record::Wire, &[&frame.bytes]);
        }
        self.bytes.clear();
        push_tag(&mut self.bytes, tag::DISSECTOR, stock.as_ref().map_or("bustap", |(it, _)| it.name()).as_bytes());
        push_tag(&mut self.bytes, tag::SUMMARY, self.comment.as_bytes());
        push_tag(&mut self.bytes, tag::CONTEXT, &self.context);
        match stock {
            Some((StockDissector::Network(form), message)) => self.push_as_datagram(frame, form, &message),
            Some((StockDissector::Link { .. }, _)) | None => {
                push_tag(&mut self.bytes, tag::END, &[]);
                self.bytes.extend_from_slice(&frame.bytes);
            }
        }
    }

    /// For a protocol's own link type, which has room for nothing but the frame.
    pub fn build_bare(&mut self, frame: &Frame) {
        self.write_comment(frame);
        self.bytes.clear();
        self.bytes.extend_from_slice(&frame.bytes);
    }

    fn write_comment(&mut self, frame: &Frame) {
        let text = &mut self.comment;
        text.clear();
        frame.write_summary(text);
        text.truncate(shortened(text).len());
        if !frame.is_valid() && frame.role != Role::Noise {
            let _ = write!(text, " [{}]", frame.status.as_str());
        }
        for note in &frame.notes {
            let _ = write!(text, " [{note}]");
        }
    }

    /// A dissector for a network tells the direction by the ports. A message opens with its device's address.
    fn push_as_datagram(&mut self, frame: &Frame, form: &NetworkForm, message: &[u8]) {
        const UDP: u32 = 3;
        let [high, low] = frame.port.0.to_be_bytes();
        let master = ([10, high, low, 255], 49_152u32);
        let device = ([10, high, low, message.first().copied().unwrap_or_default()], u32::from(form.port));
        let (source, destination) = if frame.role == Role::Reply { (device, master) } else { (master, device) };
        push_tag(&mut self.bytes, tag::SOURCE_ADDRESS, &source.0);
        push_tag(&mut self.bytes, tag::DESTINATION_ADDRESS, &destination.0);
        push_tag(&mut self.bytes, tag::PORT_TYPE, &UDP.to_be_bytes());
        push_tag(&mut self.bytes, tag::SOURCE_PORT, &source.1.to_be_bytes());
        push_tag(&mut self.bytes, tag::DESTINATION_PORT, &destination.1.to_be_bytes());
        push_tag(&mut self.bytes, tag::END, &[]);
        let transaction = frame.request.as_ref().map_or(frame.index, |request| request.index).0 as u16;
        self.bytes.extend_from_slice(&(form.packet)(transaction, message));
    }
}

/// Short enough for a tag or an option.
pub fn shortened(text: &str) -> &str {
    &text[..text.floor_char_boundary(LONGEST_TEXT)]
}
