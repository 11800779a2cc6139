# Any Debian 12 image will do for RUNTIME; BUILDER also needs Rust 1.95.
ARG BUILDER=rust:1.95-slim-bookworm
ARG RUNTIME=debian:bookworm-slim

FROM ${BUILDER} AS build
WORKDIR /source
COPY packaging packaging
RUN packaging/install-packages packaging/build-packages
COPY . .
RUN cargo build --release --locked

FROM ${RUNTIME}
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates libxmlsec1-openssl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin fedav \
    && install -d -o fedav -g fedav -m 0700 /var/lib/fedav
COPY --from=build /source/target/release/fedav /usr/local/bin/fedav
USER 10001
VOLUME /var/lib/fedav
ENV FEDAV_CONFIG=/etc/fedav/fedav.toml
EXPOSE 8443
ENTRYPOINT ["fedav"]
CMD ["serve"]
