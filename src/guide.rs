//! The manual, which is also the folder `docs/`. Begin at [`start`].

/// A page links to another through a label, which it defines as a file. The first definition of a label
/// counts, so the ones here turn those links into links to modules.
macro_rules! pages {
    ($($page:ident: $($label:literal),*;)*) => {$(
        #[doc = concat!($("[", $label, "]: crate::guide::", $label, "\n",)* "\n")]
        #[doc = include_str!(concat!("../docs/", stringify!($page), ".md"))]
        pub mod $page {}
    )*};
}

pages! {
    start: "numerics#rank";
    porting: "numerics#signs", "numerics#rank", "recipes#a-hessian-vector-product",
        "recipes#a-ridge-chosen-by-leave-one-out", "recipes#the-tangent-of-lstsq",
        "recipes#non-negative-least-squares", "recipes#a-random-rotation";
    recipes: ;
    numerics: "architecture#tests";
    devices: ;
    performance: ;
    mathematics: "numerics#singular-input";
    architecture: "mathematics", "performance";
}
