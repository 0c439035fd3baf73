//! Reading, framing and summarising simulated traffic, in bytes of bus traffic a second.

use std::hint::black_box;
use std::process::Command;
use std::time::Duration;

use bustap::{Options, Protocol, Recording};
use criterion::{Criterion, Throughput};

const PROTOCOLS: [&str; 5] = ["cpxb", "dtp", "linax", "wenglor", "modbus"];

fn simulated(protocol: &str, faults: &str) -> Vec<u8> {
    let mut simulate = Command::new(env!("CARGO_BIN_EXE_bustap"));
    simulate.args(["simulate", protocol, "--exchanges", "20000", "--adapter", "usb-16ms", "--faults", faults]);
    let output = simulate.output().expect("the simulator runs");
    assert!(output.status.success());
    output.stdout
}

/// Gives the number of bus bytes.
fn decode(file: &[u8], options: &Options) -> u64 {
    let recording = Recording::from_bytes("bench", file.to_vec(), options).expect("the file opens");
    let frames = recording.map(|frame| frame.expect("the file is whole"));
    frames.inspect(|frame| drop(black_box(frame.summary()))).map(|frame| frame.bytes().len() as u64).sum()
}

fn main() {
    let mut criterion =
        Criterion::default().sample_size(10).measurement_time(Duration::from_secs(2)).configure_from_args();
    let mut rng = fastrand::Rng::with_seed(1);
    let random: Vec<u8> = std::iter::repeat_with(|| rng.u8(..)).take(300_000).collect();
    for name in PROTOCOLS {
        let options = Options::default().protocol(&Protocol::load(name).expect("is built in"));
        let mut group = criterion.benchmark_group(name);
        for (kind, file) in
            [("clean", &simulated(name, "0")), ("faulty", &simulated(name, "0.05")), ("random", &random)]
        {
            group.throughput(Throughput::BytesDecimal(decode(file, &options)));
            group.bench_function(kind, |bench| bench.iter(|| decode(file, &options)));
        }
        group.finish();
    }
    criterion.final_summary();
}
