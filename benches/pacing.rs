//! How close to their recorded times frames leave: `bustap replay` beside a plain sleep loop, on a pseudo-terminal.
//!
//! `cargo bench --bench pacing`. Both senders are timed in the same way, by the thread that reads the other end.

#[cfg(unix)]
#[path = "../tests/common/mod.rs"]
mod common;

#[cfg(not(unix))]
fn main() {
    eprintln!("This benchmark needs pseudo-terminals.");
}

#[cfg(unix)]
fn main() -> std::io::Result<()> {
    pacing::compare()
}

#[cfg(unix)]
mod pacing {
    use std::io::{self, Write};
    use std::time::{Duration, Instant};

    use crate::common::bustap;
    use crate::common::tap::{Running, Tap};

    const FRAME: [u8; 8] = [0x00, 0x06, 0x00, 0x01, 0x00, 0x03, 0x99, 0xDA];
    const FRAMES: u32 = 1000;
    const PERIOD: Duration = Duration::from_millis(10);

    pub fn compare() -> io::Result<()> {
        let mut trace = tempfile::NamedTempFile::new()?;
        writeln!(trace, "# line 115200 8N1")?;
        let hex = FRAME.map(|byte| format!("{byte:02X}")).join(" ");
        (1..=FRAMES).try_for_each(|at| writeln!(trace, "{:.3} {hex}", (PERIOD * at).as_secs_f64()))?;

        println!("{FRAMES} frames, {PERIOD:?} apart; errors in µs");
        println!("{:26}{:>10}{:>10}{:>10}{:>10}", "", "median", "p99", "worst", "drift");
        for part in ["all", "master"] {
            let (tap, mut command) = (Tap::new(), bustap());
            command
                .arg("replay")
                .arg(trace.path())
                .arg(tap.path())
                .args(["-p", "modbus", "--listen", "0", "--as", part]);
            let replay = Running::start(&mut command);
            print_row(&format!("bustap replay --as {part}"), &errors(&tap));
            let told = replay.finish().stderr;
            println!("  its own account: {}", told.lines().last().unwrap_or_default());
        }

        let tap = Tap::new();
        let mut port = std::fs::OpenOptions::new().write(true).open(tap.path())?;
        std::thread::spawn(move || {
            (0..FRAMES).try_for_each(|_| {
                std::thread::sleep(PERIOD);
                port.write_all(&FRAME)
            })
        });
        print_row("plain sleep loop", &errors(&tap));
        Ok(())
    }

    /// How far each frame arrived from its place in an even row, in µs. The row is laid through the first 50.
    fn errors(tap: &Tap) -> Vec<f64> {
        let origin = Instant::now();
        let arrival = |at| {
            tap.receive(FRAME.len());
            (origin.elapsed().as_secs_f64() - (PERIOD * at).as_secs_f64()) * 1e6
        };
        let offsets: Vec<f64> = (0..FRAMES).map(arrival).collect();
        let start = percentile(&offsets[..50], 50);
        offsets.iter().map(|offset| offset - start).collect()
    }

    fn percentile(values: &[f64], percent: usize) -> f64 {
        let mut sorted = values.to_vec();
        sorted.sort_by(f64::total_cmp);
        sorted[(sorted.len() - 1) * percent / 100]
    }

    fn print_row(name: &str, errors: &[f64]) {
        let sizes: Vec<f64> = errors.iter().map(|error| error.abs()).collect();
        let [median, p99, worst] = [50, 99, 100].map(|percent| percentile(&sizes, percent));
        let drift = percentile(&errors[errors.len() - 50..], 50);
        println!("{name:26}{median:10.0}{p99:10.0}{worst:10.0}{drift:10.0}");
    }
}
