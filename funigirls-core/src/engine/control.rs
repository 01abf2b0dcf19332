//! How hard the engine tries.

#[derive(Clone, Copy, Debug)]
pub(crate) struct Control {
    pub max_iterations: usize,
    /// How often one step may be shortened.
    pub max_shortenings: usize,
    /// Converged once the next step promises less than this share of the deviance.
    pub tolerance: f64,
    /// Whether the end is checked against plateaus and, on a bound, against the interior.
    pub is_checked: bool,
    /// Whether the start is so near that Newton's steps are best from the first.
    pub is_near: bool,
}

impl Default for Control {
    fn default() -> Self {
        Self {
            max_iterations: 200,
            max_shortenings: 60,
            tolerance: 1e-22,
            is_checked: true,
            is_near: false,
        }
    }
}

impl Control {
    /// For one start among many, which is given up as soon as the going is hard.
    pub fn rough(max_iterations: usize, tolerance: f64) -> Self {
        Self { max_iterations, max_shortenings: 7, tolerance, is_checked: false, is_near: false }
    }

    /// For a point on the way, which need not be exact.
    pub fn loose(self, tolerance: f64) -> Self {
        Self { max_iterations: self.max_iterations.min(40), tolerance, is_checked: false, ..self }
    }

    /// Whether other starts may be tried. One who asks for few steps wants to see where they end.
    pub fn may_restart(self) -> bool {
        self.is_checked && self.max_iterations >= 25
    }
}
