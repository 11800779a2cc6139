//! Pauses between looks at something that another node holds.

use std::time::Duration;

const FIRST: Duration = Duration::from_millis(2);
const LONGEST: Duration = Duration::from_millis(150);

#[derive(Default)]
pub(crate) struct Backoff(Duration);

impl Backoff {
    /// Longer each time, and uneven, so that two who gave way to each other do not meet again.
    pub(crate) async fn wait(&mut self) {
        self.0 = (self.0 * 2).clamp(FIRST, LONGEST);
        tokio::time::sleep(self.0.mul_f64(0.5 + rand::random::<f64>())).await;
    }
}
