//! Modbus RTU units with readings, set points, coils and inputs.

use fastrand::Rng;

use crate::line::{Bytes, Duration, LineSettings, Time};
use crate::protocol::traffic::{PlannedExchange, Timeouts, Traffic, joined, micros, swapped, wander};
use crate::protocol::{Address, Code};
use crate::protocols::modbus::crc::crc16_modbus;

const UNITS: [u8; 5] = [1, 2, 3, 10, 17];
const BROADCAST: u8 = 0;
const DEVICE_BUSY: u8 = 0x06;

/// Vendor, product code and revision.
const IDENTITY: [&str; 3] = ["bustap", "SIM-8", "1.4"];
const SET_POINTS: [u16; 12] = [215, 180, 50, 1500, 0, 1, 600, 30, 0, 100, 4000, 20000];

fn frame(unit: u8, function: u8, data: &[u8]) -> Bytes {
    let mut bytes = joined(&[&[unit, function], data]);
    bytes.extend(crc16_modbus(&bytes).to_le_bytes());
    bytes
}

fn words(values: &[u16]) -> Bytes {
    values.iter().flat_map(|value| value.to_be_bytes()).collect()
}

fn counted(data: &[u8]) -> Bytes {
    joined(&[&[data.len() as u8], data])
}

#[derive(Clone, Copy)]
struct Unit {
    holding: [u16; SET_POINTS.len()],
    coils: u16,
}

pub struct Units {
    rng: Rng,
    /// 3.5 characters, which the standard fixes at 1.75 ms above 19200 baud.
    silence: Duration,
    gentle: bool,
    units: [Unit; UNITS.len()],
    visits: usize,
}

impl Units {
    pub fn new(settings: LineSettings, gentle: bool, rng: Rng) -> Self {
        let silence = settings.char_time().scaled(3.5).max(Duration::from_micros(1_750));
        Self { rng, silence, gentle, units: [Unit { holding: SET_POINTS, coils: 0x0105 }; UNITS.len()], visits: 0 }
    }

    fn call(&mut self, unit: u8, function: u8, data: &[u8], answer: &[u8]) -> PlannedExchange {
        let idle = self.silence + micros(&mut self.rng, 1_000, 12_000);
        let request = frame(unit, function, data);
        let mut exchange =
            PlannedExchange::new(Some(Address::narrow(unit)), Code::Number(function.into()), idle, request);
        if unit == BROADCAST {
            exchange.request.idle += self.silence;
        } else {
            exchange.reply(self.silence + micros(&mut self.rng, 1_000, 7_000), frame(unit, function, answer));
        }
        exchange
    }

    /// A call whose reply repeats its request.
    fn mirrored(&mut self, unit: u8, function: u8, values: &[u16]) -> PlannedExchange {
        self.call(unit, function, &words(values), &words(values))
    }

    fn write(&mut self, place: usize) -> PlannedExchange {
        let (unit, register, value) = (UNITS[place], self.rng.u16(..10), self.rng.u16(..100) * 5);
        let Unit { holding, coils } = &mut self.units[place];
        let at = usize::from(register);
        match self.rng.u8(..10) {
            0 | 1 => {
                *coils ^= 1 << register;
                let state = if *coils >> register & 1 == 1 { 0xFF00 } else { 0 };
                self.mirrored(unit, 5, &[register, state])
            }
            2 => {
                *coils = value;
                let range = words(&[0, 16]);
                self.call(unit, 15, &joined(&[&range, &counted(&value.to_le_bytes())]), &range)
            }
            3 | 4 => {
                holding[at..at + 2].copy_from_slice(&[value, value + 10]);
                let range = words(&[register, 2]);
                self.call(unit, 16, &joined(&[&range, &counted(&words(&[value, value + 10]))]), &range)
            }
            5 => {
                holding[at] = holding[at] & 0xFFF0 | 0x0005;
                self.mirrored(unit, 22, &[register, 0xFFF0, 0x0005])
            }
            6 => {
                holding[at] = value;
                let request = joined(&[&words(&[0, 4, register, 1]), &counted(&words(&[value]))]);
                let answer = counted(&words(&holding[..4]));
                self.call(unit, 23, &request, &answer)
            }
            7 => {
                self.units.iter_mut().for_each(|unit| unit.holding[at] = value);
                self.mirrored(BROADCAST, 6, &[register, value])
            }
            _ => {
                holding[at] = value;
                self.mirrored(unit, 6, &[register, value])
            }
        }
    }

    fn identify(&mut self, unit: u8) -> PlannedExchange {
        let mut answer = joined(&[&[0x0E, 1, 1, 0, 0, IDENTITY.len() as u8]]);
        for (object, text) in (0..).zip(IDENTITY) {
            answer.push(object);
            answer.extend(counted(text.as_bytes()));
        }
        self.call(unit, 43, &[0x0E, 1, 0], &answer)
    }
}

impl Traffic for Units {
    fn timeouts(&self) -> Timeouts {
        Timeouts { timeout: Duration::from_millis(300), far_too_late: Duration::from_millis(180) }
    }

    fn with_swapped_checksum(&self, reply: &[u8]) -> Option<Bytes> {
        Some(swapped(reply, 0))
    }

    fn with_other_length(&self, reply: &[u8]) -> Option<Bytes> {
        let [unit, function @ (3 | 4), _, data @ .., _, _] = reply else { return None };
        Some(frame(*unit, *function, &counted(&joined(&[data, &[0, 0]]))))
    }

    fn polled_devices(&self) -> Vec<Address> {
        UNITS.map(Address::narrow).into()
    }

    fn next(&mut self, now: Time) -> PlannedExchange {
        let place = self.visits % UNITS.len();
        let (unit, Unit { holding, coils }) = (UNITS[place], self.units[place]);
        self.visits += 1;
        if self.visits <= UNITS.len() {
            return self.identify(unit);
        }
        match self.rng.u8(..32) {
            0..=6 if !self.gentle => self.write(place),
            7 => self.call(unit, 7, &[], &[0]),
            8 => self.mirrored(unit, 8, &[0, 0xA537]),
            9 => self.call(unit, 11, &[], &words(&[0, (self.visits / UNITS.len()) as u16])),
            10 => self.call(unit, 17, &[], &counted(&[unit, 0xFF])),
            11..=13 => self.call(unit, 1, &words(&[0, 16]), &counted(&coils.to_le_bytes())),
            14..=16 => {
                self.call(unit, 2, &words(&[0, 8]), &counted(&[0x30 | u8::from(wander(now, unit.into()) > 0.0)]))
            }
            17..=23 => {
                let (first, count) = (self.rng.u16(..3) * 2, self.rng.u16(1..=4) * 2);
                let values = &holding[first.into()..][..count.into()];
                self.call(unit, 3, &words(&[first, count]), &counted(&words(values)))
            }
            _ => {
                let reading = |channel: u32| (2300.0 + 40.0 * wander(now, u32::from(unit) + channel)) as u16;
                self.call(unit, 4, &words(&[100, 6]), &counted(&words(&[0, 1, 2, 3, 4, 5].map(reading))))
            }
        }
    }

    fn refusal(&self, request: &[u8]) -> Option<Bytes> {
        Some(frame(request[0], request[1] | 0x80, &[DEVICE_BUSY]))
    }
}
