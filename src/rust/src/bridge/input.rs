//! From R's lists to the solver's types. The package's R code builds and checks these lists, so
//! a field of the wrong type is a bug.

use crate::family::{self, Ends, Family, Knot, Stack, Times};
use crate::model::{
    Choice, CriterionSpec, Listed, ModelMatrix, Node, Problem, Row, Sign, SignGroup, Spec, Tie,
};
use crate::search::{Method, Options, Start, Wanted};
use extendr_api::prelude::*;
use extendr_api::AsTypedSlice;
use std::cell::OnceCell;
use std::sync::Arc;

/// A list's elements, and the stack of a spec that has one.
pub struct Fields(Vec<(&'static str, Robj)>, OnceCell<Option<Stack>>);

impl Fields {
    /// `NULL` has no fields.
    pub fn new(list: &Robj) -> Self {
        Self(list.as_list().map_or_else(Vec::new, |list| list.iter().collect()), OnceCell::new())
    }

    pub fn get(&self, name: &str) -> Option<&Robj> {
        self.0.iter().find(|(own, value)| *own == name && !value.is_null()).map(|(_, value)| value)
    }

    fn nested(&self, name: &str) -> Self {
        self.get(name).map_or(Self(Vec::new(), OnceCell::new()), Self::new)
    }

    /// An absent field is empty.
    fn slice<'a, T>(&'a self, name: &str, read: impl Fn(&'a Robj) -> Option<&'a [T]>) -> &'a [T] {
        let value = self.get(name).filter(|value| !value.is_empty());
        value.map_or(&[], |value| {
            read(value).unwrap_or_else(|| panic!("`{name}` has the wrong type"))
        })
    }

    pub fn numbers(&self, name: &str) -> &[f64] {
        self.slice(name, |value| value.as_real_slice())
    }

    pub fn integers(&self, name: &str) -> &[i32] {
        self.slice(name, |value| value.as_integer_slice())
    }

    fn bytes(&self, name: &str) -> &[u8] {
        self.slice(name, |value| value.as_raw_slice())
    }

    pub fn flags(&self, name: &str) -> Vec<bool> {
        self.slice(name, |value| value.as_logical_slice()).iter().map(Rbool::is_true).collect()
    }

    /// R's indices, counted from zero.
    pub fn indices(&self, name: &str) -> Vec<usize> {
        self.integers(name).iter().map(|&index| index as usize - 1).collect()
    }

    pub fn number(&self, name: &str) -> f64 {
        self.numbers(name)[0]
    }

    pub fn optional(&self, name: &str) -> Option<f64> {
        self.numbers(name).first().copied()
    }

    pub fn flag(&self, name: &str) -> bool {
        self.flags(name).first() == Some(&true)
    }

    pub fn text(&self, name: &str) -> &str {
        self.get(name).and_then(|value| value.as_str()).unwrap_or_default()
    }

    /// A matrix, or the list that `R/problem-sparse.R` has for one.
    pub fn matrix(&self, name: &str) -> ModelMatrix<'_> {
        let x = self.get(name).unwrap_or_else(|| panic!("`{name}` is absent"));
        if !x.is_list() {
            return ModelMatrix::Dense { rows: x.nrows(), values: self.numbers(name) };
        }
        let parts = Self::new(x);
        let each = |part: &str| parts.get(part).and_then(Robj::as_list).expect("a list").values();
        // The vectors belong to `x`, which lives as long as these fields do.
        let listed = |(rows, values): (Robj, Robj)| Listed {
            rows: if rows.is_empty() { &[] } else { rows.as_typed_slice().expect("integers") },
            values: if values.is_empty() { &[] } else { values.as_typed_slice().expect("numbers") },
        };
        let columns = each("rows").zip(each("values")).map(listed).collect();
        ModelMatrix::Sparse { rows: parts.integers("count")[0] as usize, columns }
    }

    /// Sparse rows, as `row`, `column` and `factor` for each entry and `limit` for each row.
    fn rows(&self) -> Vec<Row> {
        let mut rows: Vec<Row> =
            self.numbers("limit").iter().map(|&limit| Row { terms: Vec::new(), limit }).collect();
        for ((row, column), &factor) in
            self.indices("row").into_iter().zip(self.indices("column")).zip(self.numbers("factor"))
        {
            rows[row].terms.push((column, factor));
        }
        rows
    }

    fn pairs(&self) -> Vec<(usize, usize)> {
        self.indices("first").into_iter().zip(self.indices("second")).collect()
    }

    fn stack(&self) -> Option<Stack> {
        let (name, weights, offset) =
            (self.text("family"), self.numbers("weights"), self.numbers("offset"));
        if name == "multinomial" {
            return Some(family::for_classes(
                self.numbers("y"),
                weights,
                offset,
                self.numbers("class_offsets"),
            ));
        }
        let fields = Self::new(self.get("ends")?);
        let [lower, upper, lower_offset, upper_offset, start] =
            ["lower", "upper", "lower_offset", "upper_offset", "start"]
                .map(|own| fields.numbers(own).to_vec());
        let ends = Ends {
            lower,
            upper,
            lower_offset,
            upper_offset,
            is_exact: fields.flags("is_exact"),
            start,
        };
        let prices = self.numbers("penalty").iter().filter(|own| own.is_finite());
        let prices = prices.fold(0.0, |most, own| (own - self.number("penalty")).abs().max(most));
        family::for_intervals(name, &ends, weights, offset, 2.0 * prices)
    }

    fn family(&self) -> Arc<dyn Family> {
        let name = self.text("family");
        if self.get("exit").is_none() {
            return family::named(name, self.optional("parameter")).expect("unknown family");
        }
        let (entry, exit) = (self.numbers("entry"), self.numbers("exit"));
        let times = Times { entry, exit, stratum: self.integers("stratum") };
        family::for_times(&times, name, self.numbers("y"), self.numbers("weights"))
    }

    pub fn spec(&self) -> Spec<'_> {
        let ties = self.nested("ties");
        let tied =
            ties.pairs().into_iter().zip(ties.numbers("ratio")).zip(ties.flags("counts_once"));
        let signs = self.nested("sign_groups").rows().into_iter();
        let stack = self.1.get_or_init(|| self.stack()).as_ref();
        let spec = Spec {
            x: self.matrix("x"),
            y: self.numbers("y"),
            weights: self.numbers("weights"),
            offset: self.numbers("offset"),
            family: stack.map_or_else(|| self.family(), |own| own.family.clone()),
            intercept: self.flag("intercept"),
            criterion: CriterionSpec {
                constant: self.number("constant"),
                penalty: self.numbers("penalty").to_vec(),
                dispersion: self.optional("dispersion"),
            },
            excluded: self.indices("excluded"),
            together: self.nested("together").pairs(),
            ties: tied
                .map(|(((first, second), &ratio), counts_once)| Tie {
                    first,
                    second,
                    ratio,
                    counts_once,
                })
                .collect(),
            max_columns: self.number("max_columns") as usize,
            indicator_rows: self.nested("indicator_rows").rows(),
            coefficient_rows: self.nested("coefficient_rows").rows(),
            sign_groups: signs
                .map(|row| SignGroup { members: row.terms, margin: row.limit })
                .collect(),
            sparse_share: None,
        };
        stack.into_iter().fold(spec, Spec::on)
    }

    pub fn options(&self) -> Options {
        let defaults = Options::default();
        Options {
            method: if self.text("solver") == "conic" { Method::Conic } else { Method::Newton },
            wanted: Wanted {
                count: self.optional("n_best").map_or(1, |count| count as usize),
                delta: self.optional("delta").unwrap_or(f64::INFINITY),
            },
            threads: self.optional("threads").map_or(1, |threads| threads as usize),
            node_limit: self.optional("node_limit").map_or(u64::MAX, |limit| limit as u64),
            gap: self.optional("gap"),
            ..defaults
        }
    }

    /// Stored models and open nodes. Both are kept by the caller's columns, one per column of a matrix.
    pub fn start(&self, problem: &Problem) -> Start {
        let (layout, groups) = (problem.spec.layout(), problem.rules.groups.len());
        let width = (problem.width - layout.own) / layout.copies;
        let signs = |fields: &Self, index: usize| {
            let sign = |&code: &u8| [Sign::Open, Sign::Positive, Sign::Negative][usize::from(code)];
            fields.bytes("signs")[index * groups..][..groups].iter().map(sign).collect()
        };
        let (models, open) = (self.nested("models"), self.nested("open"));
        let selected = models.flags("selected");
        let model = |index: usize| {
            (
                problem.by_unit(&layout.stacked(&selected[index * width..][..width], true)),
                signs(&models, index),
            )
        };
        let node = |(index, &bound): (usize, &f64)| {
            let choice = |code: u8| {
                [Choice::Free, Choice::In, Choice::Out, Choice::Absent][usize::from(code)]
            };
            let knot = open
                .numbers("knots")
                .chunks(2)
                .nth(index)
                .map(|own| Knot { theta: own[0], constant: own[1] });
            let sizes = &open.integers("sizes")[2 * index..];
            Node {
                choices: problem
                    .by_unit(&layout.stacked(
                        &open.bytes("choices")[index * width..][..width],
                        Choice::In as u8,
                    ))
                    .into_iter()
                    .map(choice)
                    .collect(),
                signs: signs(&open, index),
                sizes: (
                    layout.stacked_size(sizes[0] as usize),
                    layout.stacked_size(sizes[1] as usize),
                ),
                bound: problem.criterion.score_of(bound),
                knot: knot.filter(|knot| !knot.theta.is_nan()),
            }
        };
        Start {
            models: (0..models.numbers("value").len()).map(model).collect(),
            nodes: self
                .get("open")
                .map(|_| open.numbers("bounds").iter().enumerate().map(node).collect()),
        }
    }
}
