$schema: "https://json-schema.org/draft/2020-12/schema"
description: The workflow's config. config/README.md describes each key.
type: object
additionalProperties: false
properties:
  results: &text {type: string, minLength: 1}
  work: *text
  downloads: *text
  data_dir: *text
  note: {type: string}
  seed: {type: integer}
  implementations: {enum: [auto, original, python]}
  run_methods: &names {type: [array, "null"], items: *text, minItems: 1}
  max_replicates: {type: [integer, "null"], minimum: 1}
  skip: &list {type: array, items: *text}
  without_envs: *list

  methods:
    type: object
    propertyNames: &name
      type: string
      pattern: "^[A-Za-z0-9][A-Za-z0-9_-]*$"
      description: a name of letters, digits, _ and -
    additionalProperties:
      type: object
      additionalProperties: false
      required: [module, label, tasks]
      properties:
        module: *text
        label: *text
        tasks: {type: array, items: {enum: [de, embedding, clusters, map, within, abundance, pathways, cell_effects]}}
        env: *text
        settings: {type: object}
        r_package: *text
        python_package: *text
        stands_in_for: *text
        reranks: *text
        paper_name: *text
        needs: &offer {enum: [sample, oracle, scores, labels, all_cells]}
        control: &flag {type: boolean}
        on_request: *flag
        colour: {type: string, pattern: "^#[0-9A-Fa-f]{6}$", description: 'a colour such as "#0072B2"'}
        marker: *text
        threads: &count {type: integer, minimum: 1}
        revision: *count
        programs: *list
        warm_up: {type: [object, "null"]}
        minutes_per_mb: &positive {type: number, exclusiveMinimum: 0}

  simulators:
    type: object
    propertyNames: *name
    additionalProperties:
      type: object
      additionalProperties: false
      required: [n_factors, parameters]
      properties:
        calibration: *text
        other_calibrations:
          type: object
          propertyNames: {pattern: "^[a-z0-9]+$", description: a name of small letters and digits}
          additionalProperties: *text
        calibrate_on: {type: [string, "null"], minLength: 1}
        revision: *count
        n_factors: *count
        offers: {type: array, items: *offer}
        parameters: &parameters
          type: object
          additionalProperties: {type: [number, boolean, "null"]}
          properties:
            genes: *count
            cells: *count
            zeros: &percent {type: [number, "null"], exclusiveMinimum: 0, exclusiveMaximum: 100}
            inflated: *percent
            size_times: {type: [number, "null"], exclusiveMinimum: 0}
            level_sd: &spread {type: [number, "null"], minimum: 0}
            factor_sd: *spread
            depth_sd: *spread
            inflation_sd: *spread
            calibration: {type: [string, "null"]}

  simulations:
    type: object
    propertyNames: *name
    additionalProperties:
      type: object
      additionalProperties: false
      required: [simulator, task]
      properties:
        title: *text
        simulator: *text
        task: {enum: [de, clustering]}
        fitted_to: *text
        once: {type: array, items: *text}
        parameters: *parameters
        grid:
          type: object
          additionalProperties: {type: array, minItems: 1, items: {type: [number, boolean]}}
          properties:
            zeros: {items: *percent}
            inflated: {items: *percent}
            size_times: {items: *positive}
            calibration: {type: array, minItems: 1, items: *text}
        scenarios: {type: array, minItems: 1, items: *parameters}
        replicates: *count
        methods: *names

  datasets:
    type: object
    propertyNames: *name
    additionalProperties:
      type: object
      additionalProperties: false
      dependentRequired: {url: [checksum]}
      properties:
        title: *text
        stand_in: *text
        optional: *flag
        tuned_on: *flag
        other_study: *flag
        path: {type: [string, array], minLength: 1, minItems: 1, items: *text}
        url: &url {type: string, pattern: "^(https?|ftp)://", description: "an address that starts with http://, https:// or ftp://"}
        mirrors: &mirrors {type: array, items: *url}
        checksum: &checksum
          type: string
          pattern: "^(md5:[0-9a-fA-F]{32}|sha256:[0-9a-fA-F]{64})$"
          description: '"sha256:" or "md5:" and then the digest, as sha256sum or md5sum prints it'
        cells: &file
          type: [string, object]
          additionalProperties: false
          anyOf: [{required: [path]}, {required: [url]}]
          properties: {path: *text, url: *url, mirrors: *mirrors, checksum: *checksum}
        genes: *file
        sheet: *file
        truth: *file
        loader: {enum: [cortex, pbmc, hypothalamus, scanpy_pbmc, cell_counts]}
        files: {type: object, additionalProperties: *file}
        layer: *text
        sheet_key: *text
        qc: *flag
        use_raw: *flag
        orientation: {enum: [genes-by-cells, cells-by-genes]}
        filters: &filters
          type: object
          additionalProperties: false
          properties:
            subset: {type: object}
            min_genes: {type: integer, minimum: 0}
            min_cells: {type: integer, minimum: 0}
            min_cpm: {type: number, minimum: 0}
            top_genes: {type: [integer, "null"], minimum: 2}
        label: *text
        condition: *text
        sample: *text
        covariates: *list
        n_factors: *count
        other_factors: {type: array, items: *count}
        pair: {type: array, minItems: 2, maxItems: 2}
        cluster: *flag
        replicates: *count
        map:
          type: [object, "null"]
          additionalProperties: false
          required: [replicates]
          properties: {replicates: *count, methods: *names, once: *list}
        methods: *names
        factor_sweep:
          type: [object, "null"]
          additionalProperties: false
          required: [values]
          properties:
            values: {type: array, minItems: 1, items: *count}
            methods: *names
        calibration_cells: *count
        types: {type: [object, "null"], additionalProperties: *text}
        tissue: *text
        names_unseen: *flag
        how_sure: {type: array, items: {enum: [fifth, nulls, order, power, refits, one_donor]}}
        count_by: *text
        paper_counts: {type: object, additionalProperties: *count}
        contrasts:
          type: object
          propertyNames: *name
          additionalProperties:
            type: [object, "null"]
            additionalProperties: false
            properties:
              column: *text
              level: &level {type: [string, number, boolean]}
              reference: *level
              filters: *filters
              cells_per_group: {type: integer, minimum: 2}
              replicates: *count
              methods: *names
              task: {enum: [de, within, abundance, pathways, cell_effects]}
              samples_per_group: *count
              split: {enum: [cells, samples]}
              study: *name
              balance: *text
              planted: *text
              settings: {type: object}
              known:
                type: object
                additionalProperties: false
                minProperties: 1
                properties: {up: *list, down: *list}
              truth:
                type: object
                additionalProperties: false
                required: [column]
                properties: {column: *text, below: {type: number}}
              enrichment:
                type: object
                additionalProperties: false
                required: [annotation, terms, lists]
                properties:
                  annotation: *file
                  terms: *file
                  lists:
                    type: object
                    additionalProperties:
                      type: object
                      additionalProperties: false
                      minProperties: 1
                      maxProperties: 1
                      properties: {above: {type: number}, top: *count}

  paper:
    type: [object, "null"]
    additionalProperties: false
    required: [reported, claims]
    properties:
      reported: *text
      unknowns: *list
      headline: *list
      figures:
        type: object
        propertyNames: *name
        additionalProperties:
          type: object
          additionalProperties: false
          required: [title]
          properties:
            {title: *text, lines: *list, maps: *list, bars: *list, boxes: *list, terms: *text, columns: *count}
      planes:
        type: object
        additionalProperties: false
        required: [studies, real_cells]
        properties: {studies: *list, real_cells: *text}
      exhibits:
        type: array
        items:
          type: object
          additionalProperties: false
          required: [title]
          properties: {title: *text, studies: *list, files: *list}
      claims:
        type: array
        items:
          type: object
          additionalProperties: false
          required: [text, study, metric, winner, over]
          properties:
            text: *text
            study: *text
            metric: *text
            winner: *text
            over: *list
            scenarios: *list
            against_scenario: *text
            by: {type: number, minimum: 0}
