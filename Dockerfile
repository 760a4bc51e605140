FROM golang:1.26-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=dev
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.release=$VERSION" -o /modpipe ./cmd/modpipe

# Alpine brings the root certificates, and wget for health checks. It has no Postgres: set DATABASE_URL.
FROM alpine:3.22
COPY --from=build /modpipe /usr/local/bin/modpipe
USER 65532:65532
ENTRYPOINT ["modpipe"]
