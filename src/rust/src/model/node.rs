//! A node of the search: the set of models that agree with the decisions made so far.

use crate::family::Knot;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Choice {
    Free = 0,
    In = 1,
    /// Out, and every model that spans this unit all the same is covered by another node.
    Out = 2,
    /// Out, though the node's models may span it.
    Absent = 3,
}

impl Choice {
    /// Whether the unit is in the node's largest model.
    pub fn is_live(self) -> bool {
        matches!(self, Self::Free | Self::In)
    }
}

/// The common sign of a group of coefficients.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Sign {
    Open = 0,
    Positive = 1,
    Negative = 2,
}

impl Sign {
    pub fn opposite(self) -> Self {
        match self {
            Self::Open => Self::Open,
            Self::Positive => Self::Negative,
            Self::Negative => Self::Positive,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Node {
    pub choices: Vec<Choice>,
    pub signs: Vec<Sign>,
    /// The smallest and the largest size at which a model here can still matter.
    pub sizes: (usize, usize),
    /// A lower bound on the score of the models here that can still matter.
    pub bound: f64,
    /// If theta is estimated: the one at which the node is searched, or `None` for all of them.
    pub knot: Option<Knot>,
}

/// A way to split a node in two.
#[derive(Clone, Copy, Debug)]
pub enum Branch {
    Unit { unit: usize, in_first: bool },
    Sign { group: usize, positive_first: bool },
}

impl Node {
    pub fn free_units(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.choices.len()).filter(|&unit| self.choices[unit] == Choice::Free)
    }

    pub fn is_decided(&self) -> bool {
        !self.choices.contains(&Choice::Free)
    }

    pub fn forced(&self) -> Vec<bool> {
        self.choices.iter().map(|&choice| choice == Choice::In).collect()
    }

    /// Makes this node the child to search first, and returns the other.
    pub fn split(&mut self, branch: Branch) -> Self {
        let mut other = self.clone();
        let keeps_place = match branch {
            Branch::Unit { unit, in_first } => {
                (self.choices[unit], other.choices[unit]) = (Choice::In, Choice::Out);
                in_first
            }
            Branch::Sign { group, positive_first } => {
                (self.signs[group], other.signs[group]) = (Sign::Positive, Sign::Negative);
                positive_first
            }
        };
        if !keeps_place {
            std::mem::swap(self, &mut other);
        }
        other
    }
}
