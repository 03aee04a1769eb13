//! How much of a program is compiled into the kernel that runs it.
//!
//! The more a kernel knows, the less it decodes and branches, and the fewer programs it serves.

use super::instruction::{Code, DST, FIELDS, WORDS, X, header};

/// The most instructions that are spent on one column of a factorisation.
const LONGEST_ROUND: usize = 6;

/// The words of an instruction that are compiled in. The others are read from the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Known(pub [Option<u32>; WORDS]);

impl Known {
    fn of(words: &[u32; WORDS], is_known: impl Fn(usize) -> bool) -> Self {
        Self(core::array::from_fn(|index| is_known(index).then_some(words[index])))
    }

    /// What the instruction does, and with which buffers, but not to what shape.
    fn kind(words: &[u32; WORDS]) -> Self {
        let names_buffers = Code::FUSED[words[header::CODE] as usize].is_transfer();
        Self::of(words, |index| {
            matches!(index, header::CODE | header::FLAGS) || (names_buffers && index == header::DEPTH)
        })
    }

    /// All but the addresses in global memory, which depend on the batch.
    pub fn shape(words: &[u32; WORDS]) -> Self {
        let global = match Code::FUSED[words[header::CODE] as usize] {
            Code::Store => DST..DST + 1,
            Code::Load => X..3,
            _ => 0..0,
        };
        let is_address =
            |operand: usize, index| ((operand + 1) * FIELDS..(operand + 1) * FIELDS + 4).contains(&index);
        Self::of(words, |index| !global.clone().any(|operand| is_address(operand, index)))
    }

    pub fn code(&self) -> Option<Code> {
        self.0[header::CODE].map(|number| Code::FUSED[number as usize])
    }
}

/// A program as stages, each a list of instructions that is run for some rounds.
#[derive(Debug, Default)]
pub(super) struct Outline {
    /// Compiled in.
    pub stages: Vec<Vec<Known>>,
    /// Given with each launch.
    pub rounds: Vec<u32>,
}

impl Outline {
    /// The interpreter: one kernel for every program.
    pub fn unknown(instructions: usize) -> Self {
        Self { stages: vec![vec![Known([None; WORDS])]], rounds: vec![instructions as u32] }
    }

    /// The kinds of instruction in order. Repeats become rounds, so that other shapes share it.
    pub fn of(program: &[[u32; WORDS]]) -> Self {
        let kinds: Vec<_> = program.iter().map(Known::kind).collect();
        let (mut outline, mut rest) = (Self::default(), &kinds[..]);
        while !rest.is_empty() {
            let rounds_of = |len: usize| rest.chunks(len).take_while(|round| *round == &rest[..len]).count();
            let mut cycles = (1..=LONGEST_ROUND.min(rest.len())).map(|len| (len, rounds_of(len)));
            let (len, rounds) = cycles.find(|&(_, rounds)| rounds > 1).unwrap_or((1, 1));
            match (outline.stages.last_mut(), outline.rounds.last()) {
                (Some(stage), Some(1)) if rounds == 1 => stage.push(rest[0]),
                _ => {
                    outline.stages.push(rest[..len].to_vec());
                    outline.rounds.push(rounds as u32);
                }
            }
            rest = &rest[len * rounds..];
        }
        outline
    }

    /// The instructions that its kernel holds.
    pub fn size(&self) -> usize {
        self.stages.iter().map(Vec::len).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn programs_that_differ_in_columns_share_their_stages() {
        let program = |columns: usize| {
            let codes = [&[0, 2][..], &[7, 8].repeat(columns), &[7, 1]].concat();
            let words = |code| core::array::from_fn(|index| if index == header::CODE { code } else { 0 });
            Outline::of(&codes.into_iter().map(words).collect::<Vec<_>>())
        };
        let (few, many) = (program(3), program(30));
        assert_eq!(few.stages, many.stages);
        assert_eq!((few.size(), few.rounds, many.rounds), (6, vec![1, 3, 1], vec![1, 30, 1]));
    }
}
