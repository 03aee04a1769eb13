//! A schedule as text: a line for each launch, and under it an assignment for each instruction.
//!
//! `t0` is an operand or a result, in their order; `g5` is scratch in global memory, and `l5` a program's own.
//! `g5+33[2×3]ᵀ` starts 33 entries in, and its columns are the contiguous lines. `*` marks a conjugate.

use core::fmt::{Display, Formatter, Result};

use crate::engine::{Mat, Rule, Update};
use crate::gpu::dispatch::{Kernel, Launch};
use crate::gpu::instruction::{Instruction, Work};
use crate::gpu::limits::Limits;
use crate::gpu::schedule::Schedule;

pub(in crate::gpu) struct Listing<'a> {
    pub schedule: &'a Schedule,
    pub limits: Limits,
    pub batch: usize,
    /// The number of operands and results.
    pub tensors: usize,
}

impl Listing<'_> {
    fn view(&self, launch: &Launch, mat: Mat) -> String {
        let (buffer, offset) = (mat.place.buffer, mat.place.offset);
        let memory = match &launch.kernel {
            Kernel::Fused { program, .. } if program.places.contains_key(&buffer) => 'l',
            _ if buffer < self.tensors => 't',
            _ => 'g',
        };
        let offset = if offset == 0 { String::new() } else { format!("{offset:+}") };
        let band = match [mat.band.low > 1 - mat.rows as isize, mat.band.high < mat.cols as isize - 1] {
            [false, false] => "",
            [true, false] => " upper",
            [false, true] => " lower",
            [true, true] => " band",
        };
        let turned = if mat.cols > 1 && mat.is_column_major() { "ᵀ" } else { "" };
        let conjugate = if mat.conjugate { "*" } else { "" };
        format!("{memory}{buffer}{offset}[{}×{}{band}]{turned}{conjugate}", mat.rows, mat.cols)
    }

    pub fn instruction(&self, launch: &Launch, instruction: &Instruction) -> String {
        let show = |mat| self.view(launch, mat);
        let list =
            |mats: &[Option<Mat>]| mats.iter().flatten().map(|&mat| show(mat)).collect::<Vec<_>>().join(", ");
        let both = |Work { columns, top, .. }| list(&[Some(columns), Some(top)]);
        match *instruction {
            Instruction::Load { local, global } => format!("{} ← {}", show(local), show(global)),
            Instruction::Store { global, local, fence } => {
                format!("{} ← {}{}", show(global), show(local), if fence { ", fence" } else { "" })
            }
            Instruction::Guard { flag, .. } => format!("if {} {{", show(flag)),
            Instruction::EndGuard => "}".into(),
            Instruction::NextBlock { covers, blocks } => {
                format!("the last {covers}, for {blocks} row blocks in turn")
            }
            Instruction::Map { dst, rule: Rule::Fill(value), .. } => format!("{} ← {value}", show(dst)),
            Instruction::Map { dst, rule: Rule::Copy, x, .. } => format!("{} ← {}", show(dst), show(x)),
            Instruction::Map { dst, rule, x, y } => {
                format!("{} ← {rule:?}({}, {})", show(dst), show(x), show(y))
            }
            Instruction::Count { dst } => format!("{} ← 0, 1, 2, …", show(dst)),
            Instruction::OppositeSigns { dst, x } => format!("{} ← −sign {}", show(dst), show(x)),
            Instruction::Permute { dst, src, order, inverse } => {
                format!(
                    "{} ← {} {} {}",
                    show(dst),
                    show(src),
                    if inverse { "to" } else { "from" },
                    show(order)
                )
            }
            Instruction::Norms { dst, measure, a } => {
                format!("{} ← {measure:?} of the columns of {}", show(dst), show(a))
            }
            Instruction::Product { dst, update, a, b, method } => {
                let sign = match update {
                    Update::Set => "←",
                    Update::SetNegative => "← −",
                    Update::Add => "+=",
                    Update::Subtract => "−=",
                };
                format!("{} {sign} {} · {}, by {method:?}", show(dst), show(a), show(b))
            }
            Instruction::Solve { b, t, pivots } => {
                format!("{} ← solve {}", show(b), list(&[Some(t), pivots]))
            }
            Instruction::Eliminate { a } => format!("{} ← its LU", show(a)),
            Instruction::LuSteps { a, table, first, count, .. } => {
                format!("{}, {} ← LU steps {first}..{}", show(a), show(table), first + count)
            }
            Instruction::Rotate { sweep, first, count, .. } => {
                format!(
                    "{}, {} ← Jacobi rounds {first}..{}",
                    show(sweep.work),
                    show(sweep.marks),
                    first + count
                )
            }
            Instruction::Factor { work, choice, .. } => {
                format!("{} ← factor{}", both(work), if choice.is_some() { ", pivoted" } else { "" })
            }
            Instruction::PivotSteps { work, vectors, first, count, .. } => {
                format!("{}, {} ← pivot steps {first}..{}", both(work), show(vectors), first + count)
            }
            Instruction::FormQ { q, vectors, first, count, .. } => {
                format!("{} ← reflectors {first}..{} of {}", show(q), first + count, show(vectors))
            }
            Instruction::Reflect { a, r, q, carried } => {
                let [b, c] = [0, 1].map(|at| carried.map(|both| both[at]));
                format!("{} ← reflect {}", list(&[q, Some(r), c]), list(&[Some(a), b]))
            }
            Instruction::Panel { a, v, w, signs } => {
                format!("{} ← panel {}", list(&[v, w, signs].map(Some)), show(a))
            }
        }
    }
}

impl Display for Listing<'_> {
    fn fmt(&self, f: &mut Formatter) -> Result {
        for launch in &self.schedule.launches {
            let (kernel, guard) = match launch.kernel {
                Kernel::Alone { guard, .. } => ("alone", guard),
                Kernel::Held { guard, .. } => ("held", guard),
                Kernel::Fused { in_shared_memory: true, .. } => ("fused", None),
                Kernel::Fused { .. } => ("fused in global memory", None),
            };
            let dispatches = launch.dispatches(self.limits, self.batch, self.schedule.spill);
            let cubes: Vec<_> = dispatches.map(|dispatch| dispatch.cubes.to_string()).collect();
            let [team, units] = launch.units(self.limits);
            write!(f, "{kernel}: {} × {units} units", cubes.join(" + "))?;
            if team < units {
                write!(f, ", in teams of {team}")?;
            }
            if launch.blocks > 1 {
                write!(f, ", for {} row blocks", launch.blocks)?;
            }
            guard.map_or(Ok(()), |flag| write!(f, ", if {}", self.view(launch, flag)))?;
            if let Some(&flag) = launch.awaited.first() {
                write!(f, ", once the host has read {}", self.view(launch, flag))?;
            }
            writeln!(f)?;
            for instruction in launch.instructions() {
                writeln!(f, "    {}", self.instruction(launch, instruction))?;
            }
        }
        Ok(())
    }
}
