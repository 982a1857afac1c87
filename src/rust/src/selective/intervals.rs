//! Parts of a line, and the parabolas that mark them out.

pub type Interval = (f64, f64);

/// `value + 2 slope t + curvature t²`, which is convex.
#[derive(Clone, Copy, Debug)]
pub struct Parabola {
    pub value: f64,
    pub slope: f64,
    pub curvature: f64,
}

impl Parabola {
    pub fn constant(value: f64) -> Self {
        Self { value, slope: 0.0, curvature: 0.0 }
    }

    /// `factor (at + rate t)²`.
    pub fn square([at, rate]: [f64; 2], factor: f64) -> Self {
        Self { value: factor * at * at, slope: factor * at * rate, curvature: factor * rate * rate }
    }

    pub fn plus(self, other: Self) -> Self {
        let (value, slope) = (self.value + other.value, self.slope + other.slope);
        Self { value, slope, curvature: self.curvature + other.curvature }
    }

    pub fn at(self, t: f64) -> f64 {
        self.value + t * (2.0 * self.slope + t * self.curvature)
    }

    /// Where it is least in an interval.
    pub fn vertex_in(self, (from, to): Interval) -> f64 {
        (if self.curvature > 0.0 { -self.slope / self.curvature } else { 0.0 }).clamp(from, to)
    }

    pub fn below_zero(self) -> Option<Interval> {
        if self.curvature == 0.0 {
            return (self.value < 0.0).then_some((f64::NEG_INFINITY, f64::INFINITY));
        }
        let discriminant = self.slope * self.slope - self.curvature * self.value;
        // Of the two usual forms, each root is taken in that which does not cancel.
        let far = -self.slope - discriminant.sqrt().copysign(self.slope);
        let roots = [far / self.curvature, self.value / far];
        (discriminant > 0.0).then(|| (roots[0].min(roots[1]), roots[0].max(roots[1])))
    }
}

/// In order and apart, each with some length.
#[derive(Clone, Debug, Default)]
pub struct Intervals(pub Vec<Interval>);

impl Intervals {
    pub fn between(from: f64, to: f64) -> Self {
        Self(vec![(from, to)])
    }

    /// Adds one that does not begin before the last has ended.
    pub fn push(&mut self, (from, to): Interval) {
        match self.0.last_mut() {
            _ if from >= to => {}
            Some(last) if last.1 == from => last.1 = to,
            _ => self.0.push((from, to)),
        }
    }

    pub fn shared_with(&self, other: &Self) -> Self {
        let mut shared = Self::default();
        for own in &self.0 {
            let first = other.0.partition_point(|theirs| theirs.1 <= own.0);
            for theirs in other.0[first..].iter().take_while(|theirs| theirs.0 < own.1) {
                shared.push((own.0.max(theirs.0), own.1.min(theirs.1)));
            }
        }
        shared
    }

    pub fn remove(&mut self, (from, to): Interval) {
        *self = self.shared_with(&Self(vec![(f64::NEG_INFINITY, from), (to, f64::INFINITY)]));
    }

    /// Under a rising function.
    pub fn mapped(&self, function: impl Fn(f64) -> f64) -> Self {
        Self(self.0.iter().map(|&(from, to)| (function(from), function(to))).collect())
    }
}
