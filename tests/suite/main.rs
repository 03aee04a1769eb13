//! One suite, run on every device whose feature is on. A device that is missing fails its tests.

mod complex;
mod designs;
mod elimination;
mod ellipse;
mod factored;
mod factors;
#[cfg(any(feature = "wgpu", feature = "cuda"))]
mod gpu;
mod gradients;
mod large;
mod layers;
mod messages;
mod orthogonal;
mod promises;
mod properties;
mod real_data;
mod recipes;
#[cfg(feature = "capture")]
mod recording;
#[cfg(all(feature = "remote-server", feature = "remote-websocket"))]
mod remote;
mod safety;
mod scaling;
mod selection;
mod solvers;
mod square;
mod support;
mod svd;
mod truncation;
mod variants;
mod weighted;

use burn::tensor::Device;

#[cfg(feature = "ndarray")]
#[allow(deprecated, reason = "Burn 0.22 deprecates NdArray, and still ships it")]
fn ndarray_device() -> Device {
    Device::ndarray()
}

/// For the tests that need any one GPU. It is CUDA's if that feature is on, unless `BURN_DEVICE=wgpu` is set.
#[cfg(any(feature = "wgpu", feature = "cuda"))]
fn gpu_device() -> Device {
    let device = Device::default();
    assert!(device.identity().is_some(), "BURN_DEVICE names {device:?}, which is not a GPU");
    device
}

macro_rules! for_each_type {
    ($($file:ident: $($test:ident),+;)+) => {$($(
        #[test]
        fn $test() {
            crate::support::Target::chosen(&device()).iter().for_each(crate::$file::$test);
        }
    )+)+};
}

macro_rules! once {
    ($($file:ident: $($(#[$attribute:meta])* $test:ident),+;)+) => {$($(
        #[test]
        $(#[$attribute])*
        fn $test() {
            crate::$file::$test(&device());
        }
    )+)+};
}

macro_rules! suite {
    ($name:ident, $device:expr) => {
        mod $name {
            fn device() -> crate::Device {
                $device
            }

            for_each_type! {
                factors: lapack_family, kernel_thresholds, r_alone_is_the_r_of_qr, lapack_signs_are_lapacks,
                    any_scale, signs_are_smooth, pivoted, pivoted_rank, pivots_tie_within_rounding, pivoted_at_any_scale;
                gradients: central_differences, the_papers_formulas, singular_input, special_points,
                    badly_scaled_columns, under_checkpointing, tangents, singular_tangents, gradients_of_tangents, hessian_vector_products;
                solvers: triangular, least_norm_at_every_rank, known_solutions, units_do_not_matter,
                    constant_columns_are_dependent, least_squares_gradients, broadcasting, row_blocks, wide_at_every_condition;
                truncation: never_worse_than_the_kept_columns, exact_dependence_has_least_norm,
                    gradient_under_a_cutoff, nearly_full_rank, few_dependent_columns, ties_fall_one_way, numpy_rank;
                designs: many_levels, a_tiny_ridge_fits_no_rounding, padding_changes_nothing, hidden_rank,
                    high_powers_fit_and_tell_their_residual, gradients_near_a_short_rank, leverages_of_a_turned_column,
                    routes_agree, a_long_repeated_column_spoils_no_gradient, numpy_rank_drops_no_ridged_column;
                scaling: light_rows_are_met, units_of_rows_do_not_lower_the_rank, heavy_rows_choose_the_pivots,
                    gradients_of_heavy_rows, an_offset_column_has_least_norm, row_blocks_have_the_whole_cutoff,
                    an_assumed_rank_is_never_cut, small_ridges_on_dependent_columns, growth_of_the_residual,
                    powers_of_two_change_no_digit, rows_in_any_order, weights_are_scaled_rows;
                weighted: known_regressions, any_ratio_of_weights, any_ridge, zero_weights, short_of_rank,
                    slopes_at_zero, weighted_differences, invalid_weights, shapes_of_problems;
                factored: solves_are_those_of_lstsq, a_path_of_ridges, a_ridge_at_short_rank, gradients_of_answers,
                    hat_matrix, independent_columns, stiff_rows_keep_their_digits, empty_factors;
                selection: leave_one_out_is_refitting, gradients_of_model_choice, gradients_under_a_vanishing_ridge,
                    gram_determinants;
                square: solve_cuts_nothing_off, determinants, singular_determinants, added_rows,
                    added_rows_at_short_rank, rotations, rotations_through_a_zero_determinant;
                elimination: small_entries_keep_their_digits, gradient_of_a_nearly_singular_system, growth_does_no_harm,
                    a_heavy_row_swamps_no_light_one, large_systems_and_far_scales;
                svd: svd_at_any_rank, graded_values_keep_their_digits, gradients_of_the_svd, gradients_at_equal_values,
                    nearest_rotations;
                variants: multiply, multiply_keeps_its_q, truncated, truncated_gradient, null_space, null_vectors_keep_their_small_entries, a_square_has_a_homography, rq, l_alone;
                promises: any_strides, many_batch_axes, empty_axes, one_bad_matrix_spoils_no_other,
                    the_same_bits_again;
                properties: random_shapes;
            }
            once! {
                promises: half_precision, results_own_their_memory;
                designs: half_precision_rank;
                complex: known_factors, one_part_tracked_or_used, arithmetic;
                large: forward_and_backward, heavy_batches, a_norm_of_ten_million_terms, two_million_points,
                    a_very_wide_system;
                svd: a_large_svd;
                layers: ridge_regression, nothing_to_fit, cached_weights;
                orthogonal: square_weights_pass_through_singular_free_matrices;
                real_data: digits, few_shots_pick_their_ridge,
                    #[ignore = "needs BURN_QR_REFERENCE_DATA"] nist,
                    #[ignore = "needs BURN_QR_REFERENCE_DATA"] surveying;
            }
        }
    };
}

suite!(flex, crate::Device::flex());
#[cfg(feature = "ndarray")]
suite!(ndarray, crate::ndarray_device());
#[cfg(feature = "wgpu")]
suite!(wgpu, crate::Device::wgpu(Default::default()));
#[cfg(feature = "cuda")]
suite!(cuda, crate::Device::cuda(0));
