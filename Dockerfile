# Alpine's Rust links against musl, statically, so the image needs nothing beside the binary.
FROM rust:1.95-alpine AS build
RUN apk add --no-cache musl-dev
WORKDIR /src
COPY . .
RUN cargo build --release --locked --bin commgraph

FROM scratch
COPY --from=build /src/target/release/commgraph /commgraph
USER 65532:65532
ENTRYPOINT ["/commgraph"]
