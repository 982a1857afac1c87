//! Free units in nested groups, and the families of sets that are drawn from those.

/// Some units. Unless there is only one, they are those of two smaller groups.
pub struct Group {
    pub units: Vec<usize>,
    pub columns: Vec<usize>,
    /// About what they take from the loss.
    pub gain: f64,
    /// The stronger first.
    pub halves: Option<[usize; 2]>,
}

/// Adds to groups of one unit their unions, always of the two weakest, as in Huffman's code. So
/// halves gain about alike, and weak units stay together longest. The last group has every unit.
pub fn nested(mut groups: Vec<Group>) -> Vec<Group> {
    groups.sort_by(|a, b| b.gain.total_cmp(&a.gain));
    let mut open: Vec<usize> = (0..groups.len()).collect();
    while let [.., strong, weak] = open[..] {
        let (a, b) = (&groups[strong], &groups[weak]);
        let union = Group {
            units: [&a.units[..], &b.units].concat(),
            columns: [&a.columns[..], &b.columns].concat(),
            gain: a.gain + b.gain,
            halves: Some([strong, weak]),
        };
        open.truncate(open.len() - 2);
        open.insert(open.partition_point(|&own| groups[own].gain >= union.gain), groups.len());
        groups.push(union);
    }
    groups
}

/// The sets that have a given number of units from each of some groups.
#[derive(Clone)]
pub struct Draw(pub Vec<(usize, usize)>);

/// One of the draws into which another splits.
pub struct Part {
    pub draw: Draw,
    /// Whether it has lost a group, and so has a smaller union.
    pub is_narrower: bool,
    /// Its chance, if each unit came from either half alike. Those of a split need not add up to 1.
    pub chance: f64,
}

impl Draw {
    pub fn count(&self) -> usize {
        self.0.iter().map(|own| own.1).sum()
    }

    pub fn groups<'a>(&'a self, all: &'a [Group]) -> impl Iterator<Item = &'a Group> + Clone {
        self.0.iter().map(|own| &all[own.0])
    }

    /// The units that are in each of its sets.
    pub fn certain_units<'a>(
        &'a self,
        all: &'a [Group],
    ) -> impl Iterator<Item = usize> + Clone + 'a {
        let whole = self.0.iter().filter(|&&(group, count)| all[group].units.len() == count);
        whole.flat_map(|&(group, _)| all[group].units.iter().copied())
    }

    /// Shares out the units of its entry `at` between that group's `halves`, in every way.
    pub fn split<'a>(
        &'a self,
        at: usize,
        halves: [usize; 2],
        all: &[Group],
    ) -> impl Iterator<Item = Part> + 'a {
        let (count, sizes) = (self.0[at].1, halves.map(|half| all[half].units.len()));
        (count.saturating_sub(sizes[1])..=count.min(sizes[0])).rev().map(move |strong| {
            let mut draw = self.clone();
            draw.0.swap_remove(at);
            draw.0.extend(halves.into_iter().zip([strong, count - strong]).filter(|own| own.1 > 0));
            let chance = super::room::choose(count, strong);
            Part { draw, is_narrower: strong == 0 || strong == count, chance }
        })
    }
}
