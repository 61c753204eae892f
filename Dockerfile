# `make dist` writes the same image with no container engine.
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo rustc --locked --release --bin commgraph -- -C target-feature=+crt-static

FROM scratch
COPY --from=build /src/target/release/commgraph /commgraph
USER 65532:65532
ENTRYPOINT ["/commgraph"]
