FROM node:24.21.0-alpine AS base
WORKDIR /app

FROM base AS build
COPY package.json package-lock.json tsconfig.json tsconfig.build.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY src src
RUN node node_modules/typescript/bin/tsc -p tsconfig.build.json

# The example app, for the demo profile.
FROM build AS shop
COPY examples/shop examples/shop
# For the ledger, which the monitor reads.
ENV QUEUE_INSIGHTS_CONFIG=examples/shop/queue-insights.yaml
USER node
CMD ["node", "--import", "queue-insights/register", "--import", "./examples/shop/figures.js", "examples/shop/main.js"]

# The command line with what it needs to read every broker, but without its own code yet.
FROM base AS runtime
COPY package.json ./
RUN npm pkg delete scripts devDependencies peerDependenciesMeta.@aws-sdk/client-sqs \
 && npm install --ignore-scripts --no-audit --no-fund
USER node
ENTRYPOINT ["node", "dist/cli/main.js"]
CMD ["monitor"]

# From an installed copy of the package, which holds dist/ and no source.
FROM runtime AS installed
COPY dist dist

# From a checkout.
FROM runtime AS monitor
COPY --from=build /app/dist dist
