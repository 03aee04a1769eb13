//! The work in an instruction, and the loop iterations of its units. Both bound what a launch takes on.

use super::{
    ITERATIONS_ON_NARROW, ITERATIONS_PER_ENTRY, ITERATIONS_PER_INSTRUCTION, ITERATIONS_PER_SUM,
    ITERATIONS_PER_WAIT, MOST_LOAD, WORK_PER_ENTRY,
};
use crate::gpu::encoding::MOST_COUNT;
use crate::gpu::instruction::{CHUNK, Instruction, Search, Spread, TERMS_PER_SUM, turns};
use crate::gpu::limits::{Limits, UNITS};

impl Instruction {
    /// Its multiply-adds for one matrix, or what costs as much.
    pub fn work(&self) -> u64 {
        let [rows, cols] = self.dims().map(|length| length as u64);
        let each = match self {
            _ if let Some(steps) = self.held_steps() => steps as u64 * WORK_PER_ENTRY,
            Self::PivotSteps { count, .. } => {
                // Each step passes over the matrix three times, and each cube over the columns' norms.
                let cubes = self.spread(UNITS, true).rounds as u64;
                return (3 * rows + cubes) * cols * *count as u64 * WORK_PER_ENTRY;
            }
            Self::FormQ { first, count, .. } => {
                let met = cols - (first + count / 2) as u64;
                return 3 * rows * met * *count as u64 * WORK_PER_ENTRY;
            }
            Self::Norms { a, .. } => a.rows.min(CHUNK) as u64 * WORK_PER_ENTRY,
            Self::Product { a, .. } => {
                let entries = ((rows + cols) * a.cols as u64).max(rows * cols);
                return (rows * cols * a.cols as u64).max(entries * WORK_PER_ENTRY / 2);
            }
            Self::Solve { .. } => return rows * (rows * cols).max(rows.max(cols) * WORK_PER_ENTRY),
            Self::LuSteps { search: Search::ByColumnSizes, .. } => return 4 * rows * WORK_PER_ENTRY,
            Self::LuSteps { first, count, .. } => {
                // Each step reads what is left of the matrix, and writes it.
                return (rows - *first as u64) * (cols - *first as u64) * *count as u64 * WORK_PER_ENTRY / 2;
            }
            Self::Rotate { count, .. } => *count as u64 * WORK_PER_ENTRY / 4,
            Self::Eliminate { .. } => rows.max(WORK_PER_ENTRY),
            _ => WORK_PER_ENTRY,
        };
        rows * cols * each
    }

    /// Its multiply-adds alone, for one matrix, with one for each entry of an entrywise rule.
    pub fn multiply_adds(&self) -> u64 {
        let [rows, cols] = self.dims().map(|length| length as u64);
        match *self {
            _ if let Some(steps) = self.held_steps() => 2 * rows * cols * steps as u64,
            Self::PivotSteps { first, count, .. } => {
                rows * count as u64 * (2 * cols - (2 * first + count) as u64)
            }
            Self::LuSteps { search: Search::ByColumnSizes, .. } => rows,
            Self::LuSteps { first, count, .. } => {
                (first as u64 + 1..=(first + count) as u64).map(|done| (rows - done) * (cols - done)).sum()
            }
            Self::Product { a, .. } => rows * cols * a.cols as u64,
            Self::Solve { .. } => rows * rows * cols / 2,
            _ => self.work() / WORK_PER_ENTRY,
        }
    }

    /// The loop iterations of each unit of a team, at most.
    fn iterations(&self, team: usize) -> usize {
        let Spread { rounds, slices, .. } = self.spread(team, false);
        let (terms, rows) = (self.items().1.div_ceil(slices) + 1, self.dims()[0]);
        let sum = if slices > 1 { ITERATIONS_PER_SUM } else { 2 };
        let each = match self {
            Self::Norms { .. } | Self::Product { .. } => terms + sum + 1,
            Self::Solve { .. } => terms * (rows / 2 + slices + 4),
            Self::Eliminate { .. } => rows * (terms + 3),
            Self::Rotate { count, .. } => count * (2 * (terms + sum) + 4),
            Self::LuSteps { a, search, first, count, .. } => {
                let left = ((rows - first) * (a.cols - first)).div_ceil(team);
                let passes = if *search == Search::Column { 1 } else { 2 };
                count * (passes * (left + sum) + 4 * rows.div_ceil(team) + 8)
            }
            _ if let Some(steps) = self.held_steps() => {
                (steps + 2) * (ITERATIONS_PER_ENTRY * terms + 6 * ITERATIONS_PER_SUM)
            }
            _ => 1,
        };
        rounds * each + ITERATIONS_PER_INSTRUCTION
    }
}

impl Limits {
    /// The loop iterations of each unit that count against the [bound](Self::most_iterations) in a whole program.
    pub(in crate::gpu) fn program_iterations(&self, program: &[Instruction], team: usize) -> usize {
        let each = |(step, turns): (&Instruction, usize)| {
            let is_in_registers = step.held_steps().is_some() && !self.ends_loops;
            turns * step.iterations(team) / if is_in_registers { ITERATIONS_PER_WAIT } else { 1 }
        };
        program.iter().zip(turns(program)).map(each).sum()
    }

    /// How many steps like this one a whole cube can take in one launch.
    pub(in crate::gpu) fn steps_of_one_team(&self, one_step: &Instruction) -> usize {
        let by_iterations = self.most_iterations() / one_step.iterations(UNITS);
        let by_work = self.most_program_work() / one_step.work().max(1);
        by_iterations.min(by_work as usize).clamp(1, MOST_COUNT)
    }

    /// The loop iterations of a sum over so many adjacent units: by planes, and then by levels of eight.
    fn sum_iterations(&self, units: usize) -> usize {
        let by_planes = units.min(self.style.lanes as usize).ilog2();
        (by_planes + (units.ilog2() - by_planes).div_ceil(3) * 10 + 2) as usize
    }

    /// The loop iterations of each unit in an instruction that has a count of steps, at most: before the steps,
    /// and in each.
    pub(in crate::gpu) fn step_iterations(&self, steps: &Instruction) -> [usize; 2] {
        let ([rows, cols], units) = (steps.dims(), self.units_alone(steps));
        let Spread { rounds, slices, .. } = steps.spread(units, true);
        let (pass, sum) = (rows.div_ceil(slices * TERMS_PER_SUM) + 1, self.sum_iterations(slices));
        if let Instruction::FormQ { .. } = steps {
            return [rows.div_ceil(slices) + 2, 2 * pass + sum + 1];
        }
        let choice = 2 * (rows + cols).div_ceil(units) + 4 * self.sum_iterations(units) + 16;
        [1, choice + cols.div_ceil(units / slices).div_ceil(rounds) * (2 * (pass + sum) + 1)]
    }

    /// How many such steps one launch can take. Every device keeps lavapipe's bound here, since each iteration
    /// waits for memory.
    pub(in crate::gpu) fn steps_at_once(&self, steps: &Instruction) -> usize {
        let [before, each] = self.step_iterations(steps);
        let by_iterations = ITERATIONS_ON_NARROW.saturating_sub(before) / each;
        let (Instruction::PivotSteps { count, .. } | Instruction::FormQ { count, .. }) = *steps else {
            unreachable!("it has a count of steps")
        };
        // The first reflectors meet all the columns of Q, which is twice the mean.
        let teams = steps.spread(self.units_alone(steps), true).rounds.div_ceil(2);
        let work_of_one = (steps.work() / (count * teams) as u64).max(1);
        let by_work = MOST_LOAD * self.most_program_work() / work_of_one;
        by_iterations.min(by_work as usize).clamp(1, MOST_COUNT)
    }
}
